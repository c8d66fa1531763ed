package report

import (
	"fmt"
	"slices"

	"github.com/utilcache/utilcache/internal/base/page"
	"github.com/utilcache/utilcache/internal/base/printable"
	"github.com/utilcache/utilcache/internal/experiment/result"
)

// figureTable has columns for a cell's position in the sweep, for more words and numbers,
// and for the figures.
func (r *Report) figureTable(words []string, numbers ...string) page.Table {
	head := slices.Concat(mapped(r.swept, func(a axis) string { return a.column }), []string{"Policy"}, words)
	t := page.Table{Words: len(head), Head: slices.Concat(head, numbers, []string{"Gain (%)", "Hit ratio (%)"})}
	if r.bytes {
		t.Head = append(t.Head, "Byte hit ratio (%)")
	}
	t.Head = append(t.Head, "Latency (ms)", "Link cost", "Hops")
	return t
}

func (r *Report) position(c cell) []string {
	return append(mapped(r.swept, func(a axis) string { return a.format(a.of(c)) }), c.Results[0].Policy)
}

type cellFormat func(e result.Estimate, scale float64) string

func (r *Report) figureCells(f estimates, format cellFormat) []string {
	cells := []string{format(f.Gain, 100), format(f.HitRatio, 100)}
	if r.bytes {
		cells = append(cells, format(bytesHit(f), 100))
	}
	return append(cells, format(f.LatencyMS, 1), format(f.LinkCost, 1), format(f.MeanHops, 1))
}

func means(runs int) cellFormat {
	return func(e result.Estimate, scale float64) string {
		if runs > 1 {
			return fmt.Sprintf("%.2f ± %.2f", scale*e.Mean, scale*e.CI95)
		}
		return fmt.Sprintf("%.2f", scale*e.Mean)
	}
}

func (r *Report) resultTable() page.Table {
	t := r.figureTable(nil, r.ifPartial("Runs")...)
	t.Head = append(t.Head, "Requests/s")
	lossy := r.cells[0].Results[0].Lost != nil
	if lossy {
		t.Head = append(t.Head, "Lost", "Hits at XDP (%)", "Hits at TC (%)")
	}
	for _, compared := range r.points {
		best := slices.Max(mapped(compared, func(c cell) float64 { return c.Gain.Mean }))
		for i, c := range compared {
			cells := slices.Concat(r.position(c), r.ifPartial(grouped(c.Runs)), r.figureCells(c.Figures, means(c.Runs)), []string{grouped(int64(c.RequestsPerSecond.Mean))})
			if lossy {
				cells = append(cells, grouped(c.Lost),
					c.meanShare(func(r result.Result) *float64 { return r.XDPHitShare }), c.meanShare(func(r result.Result) *float64 { return r.TCHitShare }))
			}
			t.Rows = append(t.Rows, page.TableRow{Cells: cells, Starts: i == 0, Best: len(compared) > 1 && c.Gain.Mean == best})
		}
	}
	return t
}

// meanShare is a percentage over the cell's runs. It is empty if one has none, as in the parts of an earlier release.
func (c cell) meanShare(of func(result.Result) *float64) string {
	sum := 0.0
	for _, share := range mapped(c.Results, of) {
		if share == nil {
			return ""
		}
		sum += *share
	}
	return fmt.Sprintf("%.2f", 100*sum/float64(len(c.Results)))
}

// ifPartial gives a column that only a partial sweep needs, whose rows differ in their numbers of runs.
func (r *Report) ifPartial(text string) []string {
	if r.partial == "" {
		return nil
	}
	return []string{text}
}

func (r *Report) nodeTable() page.Table {
	t := page.Table{Words: 3, Head: []string{"Id", "Label", "Role", "Slots"}}
	if len(r.sweep.CacheSizes) > 0 {
		t.Head[3] = "Room, in contents of mean size"
	}
	for _, n := range r.sweep.Topology.Nodes {
		t.Rows = append(t.Rows, page.TableRow{Cells: []string{printable.Line(n.ID), printable.Line(n.Label), n.Role.String(), grouped(n.Cache)}})
	}
	for _, c := range r.first() {
		addColumn(&t, c.Results[0].Policy, mapped(c.Results[0].Nodes, func(n result.Node) string { return grouped(n.Served) }))
	}
	return t
}

func (r *Report) linkTable() page.Table {
	t := page.Table{Words: 2, Head: []string{"From", "To", "Delay (ms)", "Cost"}}
	nodes := r.sweep.Topology.Nodes
	for _, l := range r.sweep.Topology.Links {
		cells := []string{printable.Line(nodes[l.A].ID), printable.Line(nodes[l.B].ID), fmt.Sprintf("%.2f", l.Delay), grouped(l.Cost)}
		t.Rows = append(t.Rows, page.TableRow{Cells: cells})
	}
	for _, c := range r.first() {
		addColumn(&t, c.Results[0].Policy, mapped(c.Results[0].Links, func(l result.Link) string { return grouped(l.Data) }))
	}
	return t
}

func addColumn(t *page.Table, title string, cells []string) {
	t.Head = append(t.Head, title)
	for i, text := range cells {
		t.Rows[i].Cells = append(t.Rows[i].Cells, text)
	}
}
