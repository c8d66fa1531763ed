package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// differences sets the policies against the baseline, if there is one.
func (r *Report) differences() []section {
	baseline := r.sweep.Baseline
	if baseline == "" || len(r.sweep.Policies) < 2 {
		return nil
	}
	s := section{
		Title: "Differences from " + baseline,
		Note:  "Each run less the run of " + baseline + " with the same seed. Ratios differ by percentage points. ",
	}
	if r.cells[0].Runs > 1 {
		s.Note += "A star marks a 95% confidence interval that leaves out 0."
	} else {
		s.Note += scenario.OneRunNote
	}
	// On curves, the baseline stays as the line at 0, and each policy keeps its colour.
	cells := slices.Clone(r.cells)
	if len(r.swept) == 0 {
		cells = slices.DeleteFunc(cells, func(c cell) bool { return c.runs[0].Policy == baseline })
	}
	for _, plots := range r.plots(cells, mapped(r.metrics(), metric.difference)) {
		s.Rows = append(s.Rows, plots.Rows...)
	}
	s.Table = r.differenceTable()
	return []section{s}
}

func (r *Report) differenceTable() *table {
	t := r.figureTable(nil)
	t.Head = mapped(t.Head, strings.NewReplacer("(%)", "(points)").Replace)
	for _, c := range r.cells {
		if c.runs[0].Policy == r.sweep.Baseline {
			continue
		}
		cells := r.figureCells(c.paired.Figures, func(e scenario.Estimate, scale float64) string {
			text := fmt.Sprintf("%+.2f", scale*e.Mean)
			if c.paired.Runs > 1 {
				text += fmt.Sprintf(" ± %.2f", scale*e.CI95)
			}
			if c.paired.Clear(e) {
				text = "* " + text // in front, so that the digits stay in line
			}
			return text
		})
		t.Rows = append(t.Rows, tableRow{Cells: append(r.place(c), cells...), Starts: len(t.Rows)%(len(r.sweep.Policies)-1) == 0})
	}
	return &t
}
