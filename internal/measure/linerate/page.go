package linerate

import (
	"fmt"
	"slices"
	"time"

	"github.com/utilcache/utilcache/internal/base/chart"
	"github.com/utilcache/utilcache/internal/base/page"
)

// Page lays the report out with its plots. There must be a point.
func (r Report) Page() page.Page {
	thousands := func(_ Point, rate float64) float64 { return rate / 1e3 }
	megabits := func(p Point, rate float64) float64 { return rate / p.Line * r.Setup.Speed / 1e6 }
	return page.Page{Title: "Line rate", Facts: r.Setup.facts(), Sections: []page.Section{{
		Title: "Throughput",
		Note: "The highest rate with no loss, in requests a second, as RFC 2544 finds it. Where the generator ended the search, the node may " +
			"sustain more. Flat out is the first trial, which asks for the line's limit.",
		Rows:  []page.Row{{Class: "plots", Figures: []chart.Figure{r.rates("Requests a second (thousands)", thousands), r.rates("Mbit/s on the wire", megabits)}}},
		Table: r.throughputTable(),
	}, {
		Title: "Latency",
		Note:  "Round trips at shares of the throughput, timed in the generator's user space.",
		Rows:  r.latencies(),
		Table: r.latencyTable(),
	}, {
		Title: "Trials", Folded: "Every trial, in order", Table: r.trialTable(),
	}}}
}

// byHitRatio groups the points, each group in order of size.
func (r Report) byHitRatio() (groups [][]Point) {
	for _, p := range r.Points {
		i := slices.IndexFunc(groups, func(g []Point) bool { return g[0].HitRatio == p.HitRatio })
		if i < 0 {
			i, groups = len(groups), append(groups, nil)
		}
		groups[i] = append(groups[i], p)
	}
	return groups
}

// rates plots the throughput against size, beside the line's limit.
func (r Report) rates(title string, scale func(p Point, rate float64) float64) chart.Figure {
	curves := chart.Curves{X: "Content bytes", Y: title, Format: chart.Number, Log: true, FromZero: true}
	for _, group := range r.byHitRatio() {
		series := chart.Series{Name: percent(group[0].HitRatio) + " hits"}
		for _, p := range group {
			series.Points = append(series.Points, chart.Point{X: float64(p.Size), Y: scale(p, p.Throughput)})
		}
		curves.Series = append(curves.Series, series)
	}
	// Misses have longer names, so a size's last point, with the most hits, has the highest limit.
	limit := chart.Series{Name: "line's limit"}
	for i, p := range r.Points {
		if i+1 == len(r.Points) || r.Points[i+1].Size != p.Size {
			limit.Points = append(limit.Points, chart.Point{X: float64(p.Size), Y: scale(p, p.Line)})
		}
	}
	curves.Series = append(curves.Series, limit)
	return curves.Figure()
}

// latencies plots percentiles against load, with a row for each hit ratio.
func (r Report) latencies() (rows []page.Row) {
	for _, group := range r.byHitRatio() {
		if !slices.ContainsFunc(group, func(p Point) bool { return len(p.loaded) > 0 }) {
			continue
		}
		rows = append(rows, page.Row{Caption: "a hit ratio of " + chart.Number(group[0].HitRatio), Class: "plots", Figures: []chart.Figure{
			latency(group, "p50", func(t Trial) time.Duration { return t.RTT.P50 }),
			latency(group, "p99", func(t Trial) time.Duration { return t.RTT.P99 }),
			latency(group, "p99.9", func(t Trial) time.Duration { return t.RTT.P999 }),
		}})
	}
	return rows
}

func latency(points []Point, percentile string, of func(Trial) time.Duration) chart.Figure {
	curves := chart.Curves{X: "Load", Y: percentile + " round trip (µs)", Format: percent, FromZero: true}
	for _, p := range points {
		series := chart.Series{Name: fmt.Sprintf("%d bytes", p.Size)}
		for _, t := range p.loaded {
			series.Points = append(series.Points, chart.Point{X: t.Load, Y: of(t).Seconds() * 1e6})
		}
		curves.Series = append(curves.Series, series)
	}
	return curves.Figure()
}
