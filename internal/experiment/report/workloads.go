package report

import (
	"math"
	"slices"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// workloads tabulates each one's own requests, if the scenario has several.
func (r *Report) workloads() []section {
	t := r.figureTable([]string{"Workload"}, "Requests")
	for _, c := range r.cells {
		for i, w := range scenario.SummarizeWorkloads(c.runs) {
			own := []string{printable(w.Name), grouped(int64(math.Round(w.Requests)))}
			t.Rows = append(t.Rows, tableRow{Cells: slices.Concat(r.place(c), own, r.figureCells(w.Figures, means(w.Runs))), Starts: i == 0})
		}
	}
	if t.Rows == nil {
		return nil
	}
	return []section{{Title: "Workloads", Note: "The workloads share the caches. Each row covers one workload's own requests.", Table: &t}}
}
