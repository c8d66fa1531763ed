package result

import (
	"cmp"
	"fmt"
	"strconv"
)

// Sweep is results, with all else that printing them takes.
type Sweep struct {
	// Command gives the same results in one run.
	Command []string `json:"command"`
	Detail  bool     `json:"detail"` // JSON is to show nodes and links
	Outline *Outline `json:"outline"`
	// Results are those of a part in the order of its turns, or of a whole sweep in the sweep's.
	Results []Result `json:"results"`
}

// Describe gives the sweep an outline, and its runs that outline's path of the trace: each part may have had its own.
func (s *Sweep) Describe(outline *Outline) {
	s.Outline = outline
	for i := range s.Results {
		s.Results[i].Trace = cmp.Or(outline.Value(s.Results[i].variant, "trace"), outline.Trace)
	}
}

// Partial says in a sentence that the results are only some of the sweep's, or is empty.
func (s *Sweep) Partial() string {
	return when(len(s.Results) < s.Outline.Size(), fmt.Sprintf("Partial results: the sweep stopped after %d of its %d runs.", len(s.Results), s.Outline.Size()))
}

// Runs returns what JSON shows. Only with Detail do they keep their nodes and links.
func (s *Sweep) Runs() (runs []Compared) {
	for _, g := range s.Groups() {
		for i, r := range g.Results {
			if !s.Detail {
				r.Nodes, r.Links = nil, nil
			}
			run := Compared{Result: r, Baseline: g.comparisons[i], Partial: s.Partial() != ""}
			if r.variant < len(s.Outline.Parameters) {
				run.parameters = s.Outline.Parameters[r.variant]
			}
			runs = append(runs, run)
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
