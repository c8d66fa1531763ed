package scenario

import (
	"encoding/json"
	"io"
	"strconv"
)

// Output is a sweep's results, in its order, ready to be printed in any form.
type Output struct {
	Results  []Result
	Baseline string // the policy that differences are taken from, if any
}

// WriteJSON writes an array of the runs. Only with detail do they keep their nodes and links.
func (o Output) WriteJSON(w io.Writer, detail bool) error {
	runs := Compare(o.Results, o.Baseline)
	if !detail {
		for i := range runs {
			runs[i].Nodes, runs[i].Links = nil, nil
		}
	}
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(runs)
}

func number(f float64) string { return strconv.FormatFloat(f, 'f', -1, 64) }

func optional(f *float64) string {
	if f == nil {
		return ""
	}
	return number(*f)
}

func when(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}
