package linerate

import (
	"fmt"
	"io"
	"slices"

	"github.com/utilcache/utilcache/internal/measure/bench"
	"github.com/utilcache/utilcache/internal/measure/traffic"
)

// Row is a result in the form of the other benchmarks'. That of a point's throughput holds the set-up and the trials.
type Row struct {
	bench.Result
	Size     int     `json:"size"`
	HitRatio float64 `json:"hit_ratio"`
	Setup    *Setup  `json:"setup,omitempty"`
	Trials   []Trial `json:"trials,omitempty"`
}

// Rows returns the results of every point.
func (r Report) Rows() (rows []Row) {
	for _, p := range r.Points {
		first := len(rows)
		add := func(name string, value, baseline float64, unit string) {
			result := bench.Result{Name: "line-rate" + name + p.suffix, Value: value, Baseline: baseline, Unit: unit}
			if baseline > 0 {
				result.Ratio = value / baseline
			}
			rows = append(rows, Row{Result: result, Size: p.Size, HitRatio: p.HitRatio})
		}
		var bound float64
		if p.limit == tooFast {
			bound = 1
		}
		add("", p.Throughput, p.Line, "packets/s")
		add("/bits", p.Throughput/p.Line*r.Setup.Speed, r.Setup.Speed, "bits/s")
		add("/generator-bound", bound, 0, "bool")
		add("/loss", p.flatOut.Loss, 0, "share")
		for _, t := range p.loaded {
			load := "/load=" + percent(t.Load)
			add("/loss"+load, t.Loss, 0, "share")
			add("/p50"+load, float64(t.RTT.P50), 0, "ns")
			add("/p99"+load, float64(t.RTT.P99), 0, "ns")
		}
		rows[first].Setup, rows[first].Trials = &r.Setup, p.Trials
	}
	return rows
}

// Results are the rows with nothing added.
func (r Report) Results() (results []bench.Result) {
	for _, row := range r.Rows() {
		results = append(results, row.Result)
	}
	return results
}

// WriteCSV writes the rows, and then one for each trial, whose value is the Data a second and whose baseline the rate asked.
func (r Report) WriteCSV(w io.Writer) error {
	var results, trials [][]traffic.Column
	blank := Trial{}.columns()
	for i := range blank {
		blank[i].Cell = ""
	}
	line := func(row Row, trial []traffic.Column) []traffic.Column {
		return slices.Concat([]traffic.Column{
			traffic.Text("name", row.Name), traffic.Number("value", row.Value), traffic.Text("unit", row.Unit),
			traffic.Number("baseline", row.Baseline), traffic.Number("ratio", row.Ratio), traffic.Number("spread", row.Spread),
			traffic.Number("size", row.Size), traffic.Number("hit_ratio", row.HitRatio),
		}, trial, r.Setup.columns())
	}
	for _, row := range r.Rows() {
		results = append(results, line(row, blank))
		for _, t := range row.Trials {
			row.Name, row.Value, row.Baseline = fmt.Sprintf("trial/%d", len(trials)+1), t.DataPerSecond, t.RateAsked
			row.Ratio = row.Value / row.Baseline
			trials = append(trials, line(row, t.columns()))
		}
	}
	return traffic.WriteColumns(w, append(results, trials...)...)
}

func (t Trial) columns() []traffic.Column {
	return append([]traffic.Column{
		traffic.Number("load", t.Load), traffic.Text("verdict", string(t.Verdict)), traffic.Number("measured_hit_ratio", t.HitRatio),
	}, t.Columns()...)
}
