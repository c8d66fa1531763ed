package report

import (
	"math"
	"path/filepath"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/internal/base/chart"
	"github.com/utilcache/utilcache/internal/base/page"
	"github.com/utilcache/utilcache/internal/base/printable"
	"github.com/utilcache/utilcache/internal/experiment/result"
)

// demand says in a line what was asked for.
func (r *Report) demand() string {
	o := r.sweep
	text := "Zipf " + strings.Join(mapped(o.Zipf, chart.Number), ", ")
	if o.Trace != "" {
		text = printable.Line(filepath.Base(o.Trace))
	} else if len(o.Workloads) > 0 {
		text = strings.Join(mapped(o.Workloads, printable.Line), ", ")
	}
	text += " over " + printable.Count(o.Objects, "content")
	if o.Sizes != "" {
		text += " (sizes " + printable.Line(o.Sizes) + ")"
	}
	if o.Segments > 0 {
		text += " of " + printable.Count(o.Segments, "segment") + " in all"
	}
	if o.Shift > 0 {
		text += ", shifting every " + printable.Count(o.Shift, "request")
	}
	return text
}

// workloads tabulates each one's own requests, if the scenario has several.
func (r *Report) workloads() []page.Section {
	t := r.figureTable([]string{"Workload"}, "Requests")
	for _, c := range r.cells {
		for i, w := range result.SummarizeWorkloads(c.Results) {
			own := []string{printable.Line(w.Name), grouped(int64(math.Round(w.Requests)))}
			t.Rows = append(t.Rows, page.TableRow{Cells: slices.Concat(r.position(c), own, r.figureCells(w.Figures, means(w.Runs))), Starts: i == 0})
		}
	}
	if t.Rows == nil {
		return nil
	}
	return []page.Section{{Title: "Workloads", Note: "The workloads share the caches. Each row covers one workload's own requests.", Table: &t}}
}
