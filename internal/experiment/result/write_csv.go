package result

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/internal/base/printable"
)

// WriteCSV writes a row for each run, under the names that JSON uses. A cell is
// empty where a run lacks what another has.
func (s *Sweep) WriteCSV(w io.Writer) error {
	var header, last []string
	var runs []map[string]string
	known := map[string]bool{}
	for _, run := range s.Runs() {
		texts := map[string]string{}
		for _, c := range runCells(run) {
			if !known[c.column] && (slices.Contains(lastColumns, c.column) || run.parameters[c.column] != nil) {
				last = append(last, c.column)
			} else if !known[c.column] {
				header = append(header, c.column)
			}
			known[c.column], texts[c.column] = true, c.text
		}
		runs = append(runs, texts)
	}
	if runs == nil {
		return nil
	}
	header = append(header, last...)
	rows := [][]string{header}
	for _, texts := range runs {
		row := make([]string, len(header))
		for i, column := range header {
			row[i] = texts[column]
		}
		rows = append(rows, row)
	}
	return csv.NewWriter(w).WriteAll(rows)
}

// lastColumns are in every lab's CSV, and must not move those that scripts take by position. The parameters follow them.
var lastColumns = []string{"kernel", "xdp_hit_share", "tc_hit_share", "transport"}

type csvCell struct{ column, text string }

// runCells keeps the columns that scripts take by position ahead of all that only some
// experiments have.
func runCells(run Compared) []csvCell {
	own := fieldCells("", run.Result)
	fixed := slices.IndexFunc(own, func(c csvCell) bool { return c.column == "seed" }) + 1
	cells := slices.Clone(own[:fixed])
	if run.Summary != nil {
		cells = append(cells, fieldCells("", run.Summary.Figures)...)
	}
	cells = append(cells, own[fixed:]...)
	if b := run.Baseline; b != nil {
		cells = append(cells, csvCell{"baseline", printable.Cell(b.Policy)})
		cells = append(cells, fieldCells("_diff", b.Difference)...)
		if b.Summary != nil {
			cells = append(cells, fieldCells("_diff", b.Summary.Figures)...)
		}
	}
	if run.Partial {
		cells = append(cells, csvCell{"partial", "true"})
	}
	cells = slices.Concat(cells, listCells("workload_", run.Workloads), listCells("series_", run.Series))
	for _, key := range slices.Sorted(maps.Keys(run.parameters)) {
		cells = append(cells, csvCell{printable.Cell(key), printable.Cell(textOf(run.parameters[key]))})
	}
	return cells
}

func textOf(value json.RawMessage) string {
	text := string(value)
	_ = json.Unmarshal(value, &text) // which leaves a number as it is
	return text
}

// fieldCells has a cell for each of a struct's texts and numbers, and two for an estimate.
func fieldCells(suffix string, record any) (cells []csvCell) {
	for field, value := range reflect.ValueOf(record).Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		if name == "-" || !field.IsExported() {
			continue
		}
		column := name + suffix
		if value = reflect.Indirect(value); !value.IsValid() {
			if name == "zipf" { // a trace has none, but the columns after it must not move
				cells = append(cells, csvCell{column, ""})
			}
			continue
		}
		switch v := value.Interface().(type) {
		case string:
			cells = append(cells, csvCell{column, printable.Cell(v)})
		case int, int64, uint64:
			cells = append(cells, csvCell{column, fmt.Sprint(v)})
		case float64:
			cells = append(cells, csvCell{column, number(v)})
		case Estimate:
			cells = append(cells, csvCell{column + "_mean", number(v.Mean)}, csvCell{column + "_ci95", number(v.CI95)})
		case Measures:
			cells = append(cells, fieldCells(suffix, v)...)
		}
	}
	return cells
}

// listCells numbers the items from 1, so that no title holds a name from a file. One
// field's columns are neighbours, which a spreadsheet can plot as a range.
func listCells[T any](prefix string, items []T) (cells []csvCell) {
	var fields []string
	byField := map[string][]csvCell{}
	for i, item := range items {
		for _, c := range fieldCells("", item) {
			if byField[c.column] == nil {
				fields = append(fields, c.column)
			}
			byField[c.column] = append(byField[c.column], csvCell{fmt.Sprint(prefix, c.column, "_", i+1), c.text})
		}
	}
	for _, field := range fields {
		cells = append(cells, byField[field]...)
	}
	return cells
}
