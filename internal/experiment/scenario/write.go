package scenario

import "strconv"

// Output is a sweep's results, in its order, ready to be printed in any form.
type Output struct {
	Results  []Result
	Baseline string // the policy that differences are taken from, if any
	Partial  string // what Grid.Partial says of them
}

// Runs returns what JSON shows. Only with detail do they keep their nodes and links.
func (o Output) Runs(detail bool) []Compared {
	runs := Compare(o.Results, o.Baseline)
	for i := range runs {
		if runs[i].Partial = o.Partial != ""; !detail {
			runs[i].Nodes, runs[i].Links = nil, nil
		}
	}
	return runs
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
