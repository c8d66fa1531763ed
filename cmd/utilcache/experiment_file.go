package main

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/utilcache/utilcache/internal/base/textfile"
	"github.com/utilcache/utilcache/internal/base/yamlfile"
)

// wholeFlags are for a whole sweep, so its parts pass over those keys.
var wholeFlags = []string{"csv", "report", "figures", "emit-configs", "slurm", "parts", "slurm-dir"}

// addFileFlag comes after cmd.Args is set, which must see the file's flags.
func (e *experiment) addFileFlag(cmd *cobra.Command) {
	e.flags.StringVarP(&e.file, "file", "f", "", "take the flags that are not given here from a YAML `FILE`, with their names as keys")
	checkArgs := cmd.Args
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if e.flags.Changed("file") {
			text, err := textfile.Read(e.file, 1)
			if err != nil {
				return err
			}
			if err := e.setFromFile(text); err != nil {
				return textfile.In(e.file, err)
			}
		}
		if checkArgs == nil {
			return nil
		}
		return checkArgs(cmd, args)
	}
}

func (e *experiment) setFromFile(text string) error {
	var flags []*pflag.Flag
	var fields []reflect.StructField
	e.flags.VisitAll(func(f *pflag.Flag) {
		if !slices.Contains([]string{"file", "help", "shard"}, f.Name) {
			flags = append(flags, f)
			fields = append(fields, reflect.StructField{Name: fmt.Sprint("F", len(fields)), Type: reflect.TypeFor[[][]string](), Tag: reflect.StructTag(`yaml:"` + f.Name + `"`)})
		}
	})
	file, lines := reflect.New(reflect.StructOf(fields)).Elem(), map[string]int{}
	if err := (yamlfile.Decoder{MaxValues: 10_000, MaxBytes: 1 << 20, Lines: lines, Lone: true}).Decode(text, file); err != nil {
		return err
	}
	for i, f := range flags {
		if f.Changed || lines[f.Name] == 0 || e.options.Shard.Valid() && slices.Contains(wholeFlags, f.Name) {
			continue
		}
		var values []string
		for _, parts := range file.Field(i).Interface().([][]string) {
			values = append(values, strings.Join(parts, ","))
		}
		// A plain list, such as link-costs: [10, 100], is one value of such a flag.
		if slices.Contains(commaFlags, f.Name) && lines[f.Name+"[0][0]"] == 0 && values != nil && !strings.Contains(strings.Join(values, ""), ",") {
			values = []string{strings.Join(values, ",")}
		}
		if err := e.set(f, values); err != nil {
			return fmt.Errorf("line %d: %w", lines[f.Name], err)
		}
	}
	return nil
}

// set gives a flag the file's values. An input is looked for beside the file first.
func (e *experiment) set(f *pflag.Flag, values []string) error {
	if len(values) == 0 || slices.Contains(values, "") {
		return fmt.Errorf("%s lacks a value", f.Name)
	} else if len(values) > 1 && !takesList(f) {
		return fmt.Errorf("%s takes one value, not a list", f.Name)
	}
	for _, value := range values {
		if slices.Contains(inputFlags, f.Name) {
			value = e.beside(value)
		}
		if err := e.flags.Set(f.Name, value); err != nil {
			return err
		}
	}
	if swept, ok := f.Value.(*sweptFlag); ok {
		return swept.settle()
	}
	return nil
}

// beside returns a path, or a list of them, with those that lie beside the file made to lead there.
func (e *experiment) beside(value string) string {
	path := filepath.Join(filepath.Dir(e.file), strings.TrimSpace(value))
	if info, err := os.Stat(path); err == nil && !info.IsDir() && !filepath.IsAbs(value) {
		return path
	}
	if first, rest, isList := strings.Cut(value, ","); isList {
		return e.beside(first) + "," + e.beside(rest)
	}
	return value
}
