// Package report turns a sweep's results into one self-contained HTML page, and
// into figures for a paper.
package report

import (
	"fmt"
	"io"
	"slices"
	"strconv"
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
	points   [][]cell // the cells by point
	swept    []axis   // those that have several values
	bytes    bool     // all cells have a byte hit ratio
	sections []page.Section
}

// cell is one policy at one point, over all its runs.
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
	r.swept = slices.DeleteFunc(append(flagAxes(s.Outline.Grid), skew, r.size()), func(a axis) bool { return len(a.values(all)) < 2 })
	r.bytes = !slices.ContainsFunc(r.cells, func(c cell) bool { return c.ByteHitRatio == nil })
	r.sections = slices.Concat(r.plots(r.cells, r.metrics()), r.differences(), r.overTime(), r.workloads(), r.maps())
	return r
}

func (c cell) sharesPoint(other cell) bool {
	return c.Variant == other.Variant && c.Zipf == other.Zipf && c.CacheRatio == other.CacheRatio && c.CacheSize == other.CacheSize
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
		Title:   "Caching on " + r.topologies(),
		Partial: r.partial,
		Command: r.command,
		Facts:   slices.Concat(r.facts(), r.lists(), r.kernels()),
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

func (r *Report) topologies() string {
	byName := GroupBy(r.cells, func(c cell) string { return c.Results[0].Topology })
	return printable.Line(strings.Join(mapped(byName, func(cells []cell) string { return cells[0].Results[0].Topology }), ", "))
}

// lists gives the flags that facts knows only the first value of.
func (r *Report) lists() [][2]string {
	return mapped(r.sweep.Axes, func(a scenario.Axis) [2]string {
		return [2]string{"--" + printable.Line(a.Flag), printable.Line(strings.Join(a.Values, "; ")) + ". The lines above are of the first"}
	})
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
	for i, along := range r.swept {
		if len(along.values(all)) < 2 {
			continue
		}
		fixed, cells := slices.Delete(slices.Clone(r.swept), i, i+1), slices.Clone(all)
		order := append(slices.Clip(fixed), along)
		slices.SortStableFunc(cells, func(a, b cell) int { return slices.Compare(place(order, a), place(order, b)) })
		s := page.Section{Title: "Against " + along.words, Note: note}
		for _, cells := range GroupBy(cells, func(c cell) string { return fmt.Sprint(place(fixed, c)) }) {
			line := page.Row{Class: "plots", Caption: caption(fixed, cells[0])}
			for _, m := range metrics {
				f := curves(m, along, r.sweep.Policies, cells)
				f.Name += suffix(fixed, cells[0])
				line.Figures = append(line.Figures, f)
			}
			s.Rows = append(s.Rows, line)
		}
		sections = append(sections, s)
	}
	if sections == nil {
		figures := mapped(metrics, func(m metric) chart.Figure { return bars(m, all) })
		return []page.Section{{Title: "Policies compared", Note: note, Rows: []page.Row{{Caption: caption(r.swept, all[0]), Class: "plots", Figures: figures}}}}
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
	words := fmt.Sprint("seed ", r.sweep.Seed, ", ", caption(r.swept, cell{Point: r.sweep.Points()[0]}))
	return "The first run is shown: " + strings.TrimSuffix(words, ", ") + "."
}

func place(axes []axis, c cell) []float64 {
	return mapped(axes, func(a axis) float64 { return a.of(c) })
}

// caption gives a cell's place in words, and suffix for the name of a file.
func caption(axes []axis, c cell) string {
	return strings.Join(mapped(axes, func(a axis) string { return a.caption(a.of(c)) }), ", ")
}

func suffix(axes []axis, c cell) string {
	return strings.Join(mapped(axes, func(a axis) string { return "-" + a.name + "-" + strconv.FormatFloat(a.of(c), 'g', 15, 64) }), "")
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

// GroupBy keeps the order of the items, and that in which the keys first come.
func GroupBy[T any](items []T, key func(T) string) (groups [][]T) {
	at := map[string]int{}
	for _, item := range items {
		k := key(item)
		if _, known := at[k]; !known {
			at[k], groups = len(groups), append(groups, nil)
		}
		groups[at[k]] = append(groups[at[k]], item)
	}
	return groups
}

func mapped[T, U any](items []T, f func(T) U) []U {
	out := make([]U, len(items))
	for i, item := range items {
		out[i] = f(item)
	}
	return out
}
