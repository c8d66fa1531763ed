package result

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"strconv"
	"strings"

	"github.com/utilcache/utilcache/internal/base/textfile"
)

// Row is a saved run, or plan, under the names of the CSV's columns.
type Row map[string]string

// FromLab reports whether real packets gave the row.
func (r Row) FromLab() bool { return r["lost"] != "" }

// nested matches the columns that JSON keeps in objects of their own.
var nested = regexp.MustCompile(`^workload_|_(diff|mean|ci95)$`)

// ReadRows returns the runs in a file of what --json printed. With steps, a run has a row for each step of its
// series, with that step's figures and series_requests.
func ReadRows(path string, steps bool) (rows []Row, err error) {
	text, err := textfile.Read(path, 256)
	if err != nil {
		return nil, err
	}
	var runs []Compared
	var objects []map[string]json.RawMessage
	if err := cmp.Or(json.Unmarshal([]byte(text), &objects), json.Unmarshal([]byte(text), &runs)); err != nil {
		if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && wrong.Field != "" {
			err = fmt.Errorf("%s cannot be a %s", strings.TrimPrefix(wrong.Field, "Result."), wrong.Value)
		} else if ok {
			err = errors.New("it is no array of runs; the parts of --shard go through merge --json first")
		}
		return nil, fmt.Errorf("%s is not what --json prints: %w", path, err)
	} else if len(runs) == 0 {
		return nil, fmt.Errorf("%s has no runs", path)
	}
	for i, run := range runs {
		if run.Policy == "" {
			return nil, fmt.Errorf("%s is not what --json prints: its item %d has no policy", path, i+1)
		}
		row, series := Row{}, run.Series
		run.Series = nil
		for _, c := range runCells(run) {
			if nested.MatchString(c.column) {
				row[c.column] = c.text
			}
		}
		for key, raw := range objects[i] {
			if raw[0] != '{' && raw[0] != '[' && string(raw) != "null" {
				row[key] = textOf(raw)
			}
		}
		if !steps {
			rows = append(rows, row)
			continue
		}
		for _, step := range series {
			row := maps.Clone(row)
			for _, c := range fieldCells("", step.Measures) {
				row[c.column] = c.text
			}
			row[Steps] = strconv.FormatUint(step.Requests, 10)
			rows = append(rows, row)
		}
	}
	return rows, nil
}

// Steps is the column of the requests that were measured by the end of a step.
const Steps = "series_requests"
