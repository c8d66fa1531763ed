// Package yamlfile decodes YAML, and so JSON, into structs, strictly and within limits.
// The library's own decoder would round 1.5 to 1, read 010 as 8, lose the lines,
// and speak of Go types where users need keys.
package yamlfile

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"
)

// Decoder fills the fields that have a yaml tag, in their order, from keys in any case. An unknown or
// repeated key is an error, and a null leaves its field alone. A field named Line gets its struct's line,
// one of an interface type takes anything and keeps nothing, and one tagged `bare:""` may be written for its whole struct.
type Decoder struct {
	// MaxValues and MaxBytes bound a file with its aliases written out.
	MaxValues, MaxBytes int
	// Lines, if it is not nil, gets the line of each key, as in faces[0].remote.
	Lines map[string]int
	// Lone lets a single value stand for a list of one.
	Lone bool
	// Set, if it is not nil, stands in for the function of that name, and is given nulls too.
	Set func(key string, n *yaml.Node, into reflect.Value) error

	values, bytes int
	keys          map[reflect.Type][]string
}

// Text is a single value, with its line.
type Text struct {
	Value string `bare:""`
	Line  int
}

// Decode fills into from the one document of a text. Its errors start with "line N: ", and leave into partly filled.
func Decode[T any](d Decoder, text string, into *T) error {
	return d.Decode(text, reflect.ValueOf(into).Elem())
}

// Decode is the function of that name for a struct whose type was made at run time.
func (d Decoder) Decode(text string, into reflect.Value) error {
	if countValues(text) > d.MaxValues {
		return fmt.Errorf("the file has more than the limit of %d values, counted by their commas, colons, dashes and brackets", d.MaxValues)
	}
	root, err := parse(text)
	if err != nil {
		return err
	}
	d.keys = map[reflect.Type][]string{}
	return d.decode("", root.Line, root, into)
}

func errorAt(line int, key, format string, args ...any) error {
	if key != "" {
		key += ": "
	}
	return fmt.Errorf("line %d: %s%w", line, key, fmt.Errorf(format, args...))
}

// IsNull reports whether a key was given no value.
func IsNull(n *yaml.Node) bool { return n.ShortTag() == "!!null" }

// follow returns what an alias stands for, and counts it against the limits.
func (d *Decoder) follow(n *yaml.Node) (*yaml.Node, error) {
	target := cmp.Or(n.Alias, n)
	if d.values, d.bytes = d.values+1, d.bytes+len(target.Value); d.values > d.MaxValues || d.bytes > d.MaxBytes {
		return nil, errorAt(n.Line, "", "its aliases take the file past the limit of %d values or %d MiB", d.MaxValues, d.MaxBytes>>20)
	}
	return target, nil
}

func (d *Decoder) decode(key string, line int, n *yaml.Node, into reflect.Value) error {
	n, err := d.follow(n)
	if err != nil {
		return err
	}
	if d.Lines != nil {
		d.Lines[key] = line
	}
	kind := into.Kind()
	if kind == reflect.Struct {
		if field := into.FieldByName("Line"); field.IsValid() {
			field.SetInt(int64(line))
		}
		if _, bare := into.Type().Field(0).Tag.Lookup("bare"); bare && (n.Kind == yaml.ScalarNode || len(d.keysOf(into.Type())) == 0) {
			into, kind = into.Field(0), reflect.String
			n = &yaml.Node{Kind: n.Kind, Tag: "!!str", Value: n.Value} // a node may be named null
		}
	}
	switch {
	case kind == reflect.Interface, IsNull(n) && (kind == reflect.Struct || kind == reflect.Slice || d.Set == nil):
		return nil
	case kind == reflect.Struct:
		return d.decodeStruct(key, line, n, into)
	case kind == reflect.Slice && n.Kind != yaml.SequenceNode && d.Lone:
		into.Grow(1)
		into.SetLen(1)
		return d.decode(key, line, n, into.Index(0))
	case kind == reflect.Slice && n.Kind != yaml.SequenceNode:
		return errorAt(line, key, `takes a list; start each item with "- ", or write [a, b]`)
	case kind == reflect.Slice:
		into.Grow(len(n.Content)) // an empty list stays nil, the same as no key
		into.SetLen(len(n.Content))
		for i, item := range n.Content {
			if err := d.decode(key+"["+strconv.Itoa(i)+"]", item.Line, item, into.Index(i)); err != nil {
				return err
			}
		}
	case n.Kind != yaml.ScalarNode:
		err = errors.New("takes one value, not a list or a block; put it in quotes if it holds brackets")
	case d.Set != nil:
		err = d.Set(key, n, into)
	default:
		err = Set(into, n.Value)
	}
	if err != nil {
		return errorAt(line, key, "%w", err)
	}
	return nil
}

// decodeStruct tells of a wrong key last, so that a file's version is known even if its other keys are not.
func (d *Decoder) decodeStruct(key string, line int, n *yaml.Node, into reflect.Value) error {
	keys := d.keysOf(into.Type())
	if n.Kind != yaml.MappingNode {
		return errorAt(line, key, `expected "key: value" pairs, with keys among %s`, strings.Join(keys, ", "))
	}
	pairs := make([][]*yaml.Node, len(keys))
	wrongKey := d.collect(n, keys, pairs, 0)
	for i, pair := range pairs {
		if pair == nil {
			continue
		}
		if err := d.decode(strings.TrimPrefix(key+"."+keys[i], "."), pair[0].Line, pair[1], into.Field(i)); err != nil {
			return err
		}
	}
	return wrongKey
}

// collect fills the gaps in pairs from a mapping, and then from those that its key << merges in.
func (d *Decoder) collect(n *yaml.Node, keys []string, pairs [][]*yaml.Node, depth int) (err error) {
	const maxDepth = 100 // and a mapping may merge itself
	if n.Kind != yaml.MappingNode || depth > maxDepth {
		return errorAt(n.Line, "<<", "takes mappings, up to the limit of %d deep", maxDepth)
	}
	var merged []*yaml.Node
	lines := make([]int, len(keys))
	for pair := range slices.Chunk(n.Content, 2) {
		name := cmp.Or(pair[0].Alias, pair[0]).Value
		d.bytes += len(name)
		switch i := slices.Index(keys, strings.ToLower(strings.TrimSpace(name))); {
		case i >= 0 && lines[i] == 0:
			if lines[i] = pair[0].Line; pairs[i] == nil {
				pairs[i] = pair
			}
		case err != nil:
		case i >= 0:
			err = errorAt(pair[0].Line, keys[i], "already set on line %d; keep one", lines[i])
		case name != "<<":
			err = errorAt(pair[0].Line, "", "unknown key %.60q; use one of: %s", name, strings.Join(keys, ", "))
		case pair[1].Kind == yaml.SequenceNode:
			merged = append(merged, pair[1].Content...)
		default:
			merged = append(merged, pair[1])
		}
	}
	for i := 0; i < len(merged) && err == nil; i++ {
		if n, err = d.follow(merged[i]); err == nil {
			err = d.collect(n, keys, pairs, depth+1)
		}
	}
	return err
}

// keysOf lists a struct's keys by field index. Fields with no key must come last.
func (d *Decoder) keysOf(t reflect.Type) []string {
	keys, known := d.keys[t]
	for i := 0; !known && i < t.NumField(); i++ {
		if key, _, _ := strings.Cut(t.Field(i).Tag.Get("yaml"), ","); key != "" && key != "-" {
			keys = append(keys, key)
		}
	}
	d.keys[t] = keys
	return keys
}

// Set parses a single value. A whole number is decimal digits, and nothing else.
func Set(into reflect.Value, text string) error {
	if into.Kind() == reflect.Pointer {
		into.Set(reflect.New(into.Type().Elem()))
		into = into.Elem()
	}
	var want string
	var err error
	switch text = strings.TrimSpace(text); {
	case into.Type() == reflect.TypeFor[time.Duration]():
		value, failed := time.ParseDuration(text)
		into.SetInt(int64(value))
		want, err = "a time; write it with a unit, as in 90s or 10m", failed
	case into.CanInt():
		value, failed := strconv.ParseInt(text, 10, 32)
		into.SetInt(value)
		want, err = "a whole number below 2147483648; write digits alone, as in 4096", failed
	case into.CanUint():
		value, failed := strconv.ParseUint(text, 10, into.Type().Bits())
		into.SetUint(value)
		want, err = fmt.Sprintf("a whole number from 0 to %d; write digits alone, as in 100", ^uint64(0)>>(64-into.Type().Bits())), failed
	case into.CanFloat():
		value, failed := strconv.ParseFloat(text, 64)
		into.SetFloat(value)
		want, err = "a number; write it as in 0.25", failed
	default:
		into.SetString(text)
	}
	if err != nil {
		return fmt.Errorf("%.60q is not %s", text, want)
	}
	return nil
}
