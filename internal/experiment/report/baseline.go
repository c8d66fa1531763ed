package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/internal/base/page"
	"github.com/utilcache/utilcache/internal/experiment/result"
)

// differences sets the policies against the baseline, if there is one.
func (r *Report) differences() []page.Section {
	baseline := r.sweep.Baseline
	// In a partial sweep, a policy may have no run with a partner.
	cells := slices.DeleteFunc(slices.Clone(r.cells), func(c cell) bool { return c.Paired == nil })
	others := slices.DeleteFunc(slices.Clone(cells), func(c cell) bool { return c.Results[0].Policy == baseline })
	if len(others) == 0 {
		return nil
	}
	s := page.Section{
		Title: "Differences from " + baseline,
		Note:  "Each run less the run of " + baseline + " with the same seed. Ratios differ by percentage points. ",
	}
	if slices.ContainsFunc(others, func(c cell) bool { return c.Paired.Runs > 1 }) {
		s.Note += "A star marks a 95% confidence interval that leaves out 0."
	} else {
		s.Note += result.OneRunNote
	}
	// On curves, the baseline stays as the line at 0, and each policy keeps its colour.
	if cells[0].sharesPoint(cells[len(cells)-1]) {
		cells = others
	}
	for _, plots := range r.plots(cells, mapped(r.metrics(), metric.difference)) {
		s.Rows = append(s.Rows, plots.Rows...)
	}
	s.Table = r.differenceTable(others)
	return []page.Section{s}
}

func (r *Report) differenceTable(others []cell) *page.Table {
	t := r.figureTable(nil, r.ifPartial("Pairs")...)
	t.Head = mapped(t.Head, strings.NewReplacer("(%)", "(points)").Replace)
	for i, c := range others {
		cells := r.figureCells(c.Paired.Figures, func(e result.Estimate, scale float64) string {
			text := fmt.Sprintf("%+.2f", scale*e.Mean)
			if c.Paired.Runs > 1 {
				text += fmt.Sprintf(" ± %.2f", scale*e.CI95)
			}
			if c.Paired.Clear(e) {
				text = "* " + text // in front, so that the digits stay in line
			}
			return text
		})
		t.Rows = append(t.Rows, page.TableRow{Cells: slices.Concat(r.position(c), r.ifPartial(grouped(c.Paired.Runs)), cells), Starts: i == 0 || !c.sharesPoint(others[i-1])})
	}
	return &t
}
