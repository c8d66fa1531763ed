package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

var (
	// commaFlags have commas within one value.
	commaFlags = []string{"link-costs", "consumers", "producers", "columns"}
	// fieldFlags are in a run's results already, or decide nothing.
	fieldFlags = []string{"policy", "policy-file", "requests", "trace", "zipf", "cache-ratio", "cache-size", "sizes", "optimize", "transport", "baseline", "budget", "file", "output"}
	// takenFlags share their names with fields that mean something else.
	takenFlags = []string{"topology", "contents", "warmup", "seed", "segments"}

	thousands = regexp.MustCompile(`^0\d\d$`)
	// parameter matches what goes on from tree:2 or lognormal:4KB.
	parameter = regexp.MustCompile(`^([-+.\d]|\w+\s*=|(?i:nan|inf)$)`)
)

// sweptFlag gathers several values for a flag that holds one. Each variant of a sweep then chooses its own.
type sweptFlag struct {
	pflag.Value
	name  string
	texts []string
}

// sweeps lets flags take lists.
func (e *experiment) sweeps(names ...string) {
	for _, name := range names {
		f := e.flags.Lookup(name)
		swept := &sweptFlag{Value: f.Value, name: name}
		f.Value, e.swept = swept, append(e.swept, swept)
		if f.DefValue == "0s" { // pflag no longer knows that for none
			f.DefValue = ""
		}
	}
}

func (f *sweptFlag) String() string {
	if len(f.texts) > 1 {
		return strings.Join(f.texts, " ")
	}
	return f.Value.String()
}

func (f *sweptFlag) Set(text string) error {
	isFile := func(path string) bool {
		_, err := os.Stat(path)
		return err == nil && slices.Contains(inputFlags, f.name)
	}
	if isFile(text) || !strings.Contains(text, ",") || slices.Contains(commaFlags, f.name) {
		f.texts = append(f.texts, text)
		return nil
	}
	var items []string
	for item := range strings.SplitSeq(text, ",") {
		switch item, err := parseName(strings.TrimSpace(item)); {
		case err != nil:
			return err
		case items != nil && strings.Contains(items[len(items)-1], ":") && parameter.MatchString(item) && !isFile(item):
			items[len(items)-1] += "," + item
		case thousands.MatchString(item):
			return fmt.Errorf("%q looks like part of a number; commas part a list, so write 1000, not 1,000", item)
		default:
			items = append(items, item)
		}
	}
	f.texts = append(f.texts, items...)
	return nil
}

// choose gives the flag one of its values.
func (f *sweptFlag) choose(text string) error {
	if list, ok := f.Value.(interface{ forget() }); ok {
		list.forget()
	}
	if err := f.Value.Set(text); err != nil {
		return fmt.Errorf("invalid argument %q for \"--%s\" flag: %w", text, f.name, err)
	}
	return nil
}

// settle checks the values, and spells each in one way, and once: a repeat would pass for another run.
func (f *sweptFlag) settle() error {
	var texts []string
	for _, text := range f.texts {
		if err := f.choose(text); err != nil {
			return err
		} else if text == "" && len(f.texts) > 1 && slices.Contains(inputFlags, f.name) {
			return fmt.Errorf("the list of --%s has an empty item", f.name)
		}
		if text = spelt(f.Value); !slices.Contains(texts, text) {
			texts = append(texts, text)
		}
	}
	f.texts = texts
	return nil
}

// spelt gives a flag's value, with a time in seconds.
func spelt(value pflag.Value) string {
	if d, err := time.ParseDuration(value.String()); err == nil && value.Type() == "duration" {
		return seconds(d)
	}
	return value.String()
}

// variants returns the options of each combination of the flags' values. It calls each while the flags hold one.
func (e *experiment) variants(each func() error) (all []scenario.Options, err error) {
	for _, f := range e.swept {
		if err := f.settle(); err != nil {
			return nil, err
		} else if len(f.texts) > 1 {
			e.options.Axes = append(e.options.Axes, scenario.Axis{Flag: f.name, Values: f.texts})
		}
	}
	grid := e.options.Grid()
	if grid.Variants() > scenario.MaxVariants {
		return nil, fmt.Errorf("the lists make more than the limit of %d combinations, beside those of --zipf, --cache-ratio, --cache-size and --policy", scenario.MaxVariants)
	}
	for variant := range grid.Variants() {
		for _, f := range e.swept {
			if len(f.texts) > 1 {
				_ = f.choose(grid.Value(variant, f.name)) // settle has tried it
			}
		}
		if err := cmp.Or(each(), e.options.Validate()); err != nil {
			return nil, err
		}
		e.options.Parameters = e.parameters()
		all = append(all, e.options)
	}
	return all, nil
}

// parameters has the flags that decide a result, but for those that are left at nothing.
func (e *experiment) parameters() scenario.Parameters {
	all := scenario.Parameters{}
	e.flags.VisitAll(func(f *pflag.Flag) {
		value := f.Value
		if swept, ok := value.(*sweptFlag); ok {
			value = swept.Value
		}
		text, key := spelt(value), parameterKey(f.Name)
		unset := !f.Changed && (text == "0" || text == "0s") && f.Name != "q"
		if key == "" || text == "" || unset || (f.Name == "contents" || f.Name == "q") && e.options.Trace != "" {
			return
		}
		if slices.Contains([]string{"N", "int", "uint64", "float64", "bool"}, value.Type()) && json.Valid([]byte(text)) {
			all[key] = json.RawMessage(text)
		} else {
			all[key], _ = json.Marshal(text) // no string fails
		}
	})
	return all
}

// parameterKey returns the key under which a flag is added to the results, or nothing.
func parameterKey(flag string) string {
	if slices.Contains(slices.Concat(callersFlags, machineFlags, fieldFlags), flag) {
		return ""
	} else if slices.Contains(takenFlags, flag) {
		flag += "-option"
	}
	return strings.ReplaceAll(flag, "-", "_")
}
