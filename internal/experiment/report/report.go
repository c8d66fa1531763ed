// Package report turns a sweep's results into one self-contained HTML page, and
// into figures for a paper.
package report

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/internal/base/chart"
	"github.com/utilcache/utilcache/internal/base/page"
	"github.com/utilcache/utilcache/internal/base/printable"
	"github.com/utilcache/utilcache/internal/experiment/result"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/internal/experiment/topology"
)

// Report is a sweep, or as much as had finished of one, ready to be drawn.
type Report struct {
	command  []string
	sweep    *result.Outline
	partial  string
	cells    []cell
	points   [][]cell // the cells by skew and cache size
	swept    []axis   // those that have several values
	sections []page.Section
}

// cell is one policy at one skew and cache size, over all its runs.
type cell struct {
	result.Group
	scenario.Point
	series []result.PartSummary
}

// New lays out the report of a sweep that has some results.
func New(s *result.Sweep) *Report {
	r, points := &Report{command: s.Command, sweep: s.Outline, partial: s.Partial()}, s.Outline.Points()
	for i, g := range s.Groups() {
		c := cell{g, points[s.Outline.PointOf(g.Results[0])], result.SummarizeSeries(g.Results, mostSteps)}
		if i == 0 || !c.sharesPoint(r.cells[i-1]) {
			r.points = append(r.points, nil)
		}
		r.cells, r.points[len(r.points)-1] = append(r.cells, c), append(r.points[len(r.points)-1], c)
	}
	all := mapped(points, func(p scenario.Point) cell { return cell{Point: p} })
	r.swept = slices.DeleteFunc([]axis{skew, r.size()}, func(a axis) bool { return len(a.values(all)) < 2 })
	r.sections = slices.Concat(r.plots(r.cells, r.metrics()), r.differences(), r.overTime(), r.workloads(), r.maps())
	return r
}

func (c cell) sharesPoint(other cell) bool {
	return c.Zipf == other.Zipf && c.CacheRatio == other.CacheRatio && c.CacheSize == other.CacheSize
}

func (r *Report) size() axis {
	if len(r.sweep.CacheSizes) > 0 {
		return budget
	}
	return size
}

// first returns the cells that have the sweep's first run, which is the one that its topology describes.
func (r *Report) first() []cell {
	return slices.DeleteFunc(slices.Clone(r.points[0]), func(c cell) bool { return r.sweep.PointOf(c.Results[0]) > 0 })
}

// WriteHTML writes the page.
func (r *Report) WriteHTML(w io.Writer) error {
	results, nodes, links := r.resultTable(), r.nodeTable(), r.linkTable()
	return page.Page{
		Title:   "Caching on " + printable.Line(r.sweep.Topology.Name),
		Partial: r.partial,
		Command: r.command,
		Facts:   append(r.facts(), r.kernels()...),
		Notes:   mapped(r.sweep.Topology.Notes, printable.Line),
		Sections: slices.Concat(r.sections, []page.Section{
			{Title: "Results", Note: "Where policies compete, the row with the highest gain is marked. Requests/s goes by the clock; no seed fixes it.", Table: &results},
			{Folded: "Nodes, and the requests that each answered in the first run", Table: &nodes},
			{Folded: "Links, and the Data packets that crossed each in the first run", Table: &links},
		}),
	}.Write(w)
}

// facts gives what the command line leaves to defaults and files.
func (r *Report) facts() [][2]string {
	o, t := r.sweep, &r.sweep.Topology
	caches := printable.Count(t.Slots(), "slot") + " in all"
	if len(o.CacheRatios) > 0 && !o.Planned {
		caches = strings.Join(mapped(o.CacheRatios, percent), ", ") + " of the catalogue in all"
	} else if len(o.CacheSizes) > 0 {
		caches = strings.Join(mapped(o.CacheSizes, scenario.ByteCount.String), ", ") + " each"
	}
	runs := fmt.Sprintf("One, with seed %d", o.Seed)
	if o.Runs > 1 {
		runs = fmt.Sprintf("%d, from seed %d. Figures are means, with 95%% confidence intervals", o.Runs, o.Seed)
	}
	if r.partial != "" {
		runs += ". Not all finished: the tables say how many each row has"
	}
	return [][2]string{
		{"Network", strings.Join([]string{
			printable.Count(len(t.WithRole(topology.Consumer)), "consumer"), printable.Count(len(t.WithRole(topology.Router)), "router"),
			printable.Count(len(t.WithRole(topology.Producer)), "producer"), printable.Count(len(t.Links), "link"),
		}, ", ")},
		{"Workload", r.demand()},
		{"Caches", caches},
		{"Requests", fmt.Sprintf("%s measured, after %s of warm-up", grouped(o.Requests), r.warmup())},
		{"Runs", runs},
	}
}

// kernels gives those that a lab ran on. The parts of a sweep may have had different ones.
func (r *Report) kernels() [][2]string {
	var all []string
	for _, c := range r.cells {
		for _, run := range c.Results {
			if run.Kernel != nil {
				all = append(all, strings.Split(*run.Kernel, ", ")...)
			}
		}
	}
	if slices.Sort(all); all == nil {
		return nil
	}
	return [][2]string{{"Kernel", printable.Line("Linux " + strings.Join(slices.Compact(all), ", "))}}
}

// warmup gives the range of the runs' warm-ups, which are suited to their caches.
func (r *Report) warmup() string {
	var lengths []int64
	for _, c := range r.cells {
		for _, run := range c.Results {
			lengths = append(lengths, run.Warmup)
		}
	}
	slices.Sort(lengths)
	return strings.Join(mapped(slices.Compact([]int64{lengths[0], lengths[len(lengths)-1]}), grouped), " to ")
}

// plots draws against each thing that was swept, or bars if nothing was.
func (r *Report) plots(all []cell, metrics []metric) (sections []page.Section) {
	note := "Gain is the share of the link cost that the caches save. Latency is the mean round trip."
	if r.sweep.Segments > 0 {
		note += " A request is a hit if caches had all its segments. Latency, cost and hops are means over segments."
	}
	if r.sweep.PerByte {
		note += " A cost counts for each byte, so the link cost is a mean over bytes."
	}
	for _, axes := range [][2]axis{{skew, r.size()}, {r.size(), skew}} {
		along, fixed := axes[0], axes[1]
		if len(along.values(all)) < 2 {
			continue
		}
		s := page.Section{Title: "Against " + along.words, Note: note}
		for _, value := range fixed.values(all) {
			cells := slices.DeleteFunc(slices.Clone(all), func(c cell) bool { return fixed.of(c) != value })
			slices.SortStableFunc(cells, func(a, b cell) int { return cmp.Compare(along.of(a), along.of(b)) })
			line, suffix := page.Row{Class: "plots"}, ""
			if slices.ContainsFunc(r.swept, func(a axis) bool { return a.name == fixed.name }) {
				line.Caption, suffix = fixed.caption(value), "-"+fixed.name+"-"+chart.Number(value)
			}
			for _, m := range metrics {
				f := curves(m, along, r.sweep.Policies, cells)
				f.Name += suffix
				line.Figures = append(line.Figures, f)
			}
			s.Rows = append(s.Rows, line)
		}
		sections = append(sections, s)
	}
	if sections == nil {
		figures := mapped(metrics, func(m metric) chart.Figure { return bars(m, all) })
		return []page.Section{{Title: "Policies compared", Note: note, Rows: []page.Row{{Caption: r.caption(all[0]), Class: "plots", Figures: figures}}}}
	}
	return sections
}

// maps draws the network of the first run: other seeds draw other costs, and
// may generate other graphs.
func (r *Report) maps() []page.Section {
	n := newNetwork(&r.sweep.Topology)
	costs := page.Section{Title: "Topology", Note: "A thicker, darker link costs more. Positions follow hop counts, not geography. " + r.whichRun()}
	if n.CostByContent {
		costs.Note = "Links are free here: each content has an upstream cost of its own."
	}
	costs.Rows = []page.Row{{Class: "wide", Figures: []chart.Figure{n.costs()}}}

	if len(r.first()) == 0 {
		return []page.Section{costs}
	}
	most := 0.0
	for _, c := range r.first() {
		most = max(most, slices.Max(hitShares(c.Results[0])))
	}
	figures := mapped(r.first(), func(c cell) chart.Figure { return n.hits(c.Results[0], most) })
	note := "A disc's area is the share of requests that the cache answered, on one scale for all policies. "
	return []page.Section{costs, {Title: "Where hits land", Note: note + r.whichRun(), Rows: []page.Row{{Class: "maps", Figures: figures}}}}
}

func (r *Report) whichRun() string {
	if r.sweep.Size() == len(r.sweep.Policies) {
		return ""
	}
	words := fmt.Sprint("seed ", r.sweep.Seed, ", ", r.caption(cell{Point: r.sweep.Points()[0]}))
	return "The first run is shown: " + strings.TrimSuffix(words, ", ") + "."
}

// caption gives a cell's position along what was swept.
func (r *Report) caption(c cell) string {
	return strings.Join(mapped(r.swept, func(a axis) string { return a.caption(a.of(c)) }), ", ")
}

// hitShares gives by node the fraction of the answered requests that hit there.
func hitShares(run result.Result) []float64 {
	var total uint64
	for _, node := range run.Nodes {
		total += node.Served
	}
	return mapped(run.Nodes, func(n result.Node) float64 {
		if n.Role != topology.Router.String() {
			return 0
		}
		return float64(n.Served) / float64(max(total, 1))
	})
}

func mapped[T, U any](items []T, f func(T) U) []U {
	out := make([]U, len(items))
	for i, item := range items {
		out[i] = f(item)
	}
	return out
}
