package report

import (
	"cmp"
	"fmt"
	"image/color"
	"math"
	"slices"

	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/utilcache/utilcache/internal/base/chart"
	"github.com/utilcache/utilcache/internal/experiment/result"
	"github.com/utilcache/utilcache/internal/experiment/topology"
)

// network is a topology with a position for each node.
type network struct {
	*topology.Topology
	positions []complex128
	prices    []uint32 // the links' distinct costs, rising
}

func newNetwork(t *topology.Topology) network {
	costs := mapped(t.Links, func(l topology.Link) uint32 { return l.Cost })
	return network{t, layOut(t), slices.Compact(slices.Sorted(slices.Values(costs)))}
}

// fit scales the positions to a width, and returns the height that they then need.
func (n network) fit(width, tallest, margin vg.Length) ([]vg.Point, vg.Length) {
	xs, ys := mapped(n.positions, func(p complex128) float64 { return real(p) }), mapped(n.positions, func(p complex128) float64 { return imag(p) })
	left, bottom := slices.Min(xs), slices.Min(ys)
	across := (width - 3*margin) / vg.Length(slices.Max(xs)-left)
	// Squashing a round graph gives it more room than shrinking it would.
	height := min(across*vg.Length(slices.Max(ys)-bottom), tallest)
	up := height / vg.Length(max(slices.Max(ys)-bottom, 1e-9))
	return mapped(n.positions, func(p complex128) vg.Point {
		return vg.Point{X: 1.5*margin + across*vg.Length(real(p)-left), Y: margin + up*vg.Length(imag(p)-bottom)}
	}), height + 2*margin
}

// grain shrinks marks and lines as the graph grows.
func (n network) grain() vg.Length {
	return vg.Length(min(max(7/math.Sqrt(float64(len(n.Nodes))), 0.25), 1))
}

// stroke draws a cost on a log scale, in a grey no darker than darkest.
func (n network) stroke(cost uint32, widest vg.Length, darkest float64) draw.LineStyle {
	log := func(c uint32) float64 { return math.Log1p(float64(c)) }
	costly := 0.3
	if len(n.prices) > 1 {
		costly = (log(cost) - log(n.prices[0])) / (log(n.prices[len(n.prices)-1]) - log(n.prices[0]))
	}
	const palest = 0xc4
	return draw.LineStyle{Color: color.Gray{Y: uint8(palest - costly*(palest-darkest))}, Width: 0.4 + widest*n.grain()*vg.Length(costly*costly+costly)/2}
}

func (n network) drawLinks(c draw.Canvas, at []vg.Point, widest vg.Length, darkest float64) {
	for _, l := range slices.SortedStableFunc(slices.Values(n.Links), func(a, b topology.Link) int { return cmp.Compare(a.Cost, b.Cost) }) {
		c.StrokeLines(n.stroke(l.Cost, widest, darkest), []vg.Point{at[l.A], at[l.B]})
	}
}

// kinds of node, which differ in shape or fill, so also in grey.
var kinds = []chart.Key{
	{Name: "consumer", Mark: chart.Mark{Shape: chart.Triangle, Radius: 2.6, Fill: color.White, Edge: chart.Colors[2]}},
	{Name: "router", Mark: chart.Mark{Shape: chart.Disc, Radius: 2.4, Fill: color.White, Edge: chart.Ink}},
	{Name: "cache", Mark: chart.Mark{Shape: chart.Disc, Radius: 3.6, Fill: chart.Colors[0], Edge: color.White}},
	{Name: "producer", Mark: chart.Mark{Shape: chart.Square, Radius: 3.4, Fill: chart.Colors[5], Edge: chart.Ink}},
}

const consumerKind, routerKind, cacheKind, producerKind = 0, 1, 2, 3

func kindOf(node topology.Node) int {
	switch {
	case node.Role == topology.Consumer:
		return consumerKind
	case node.Role == topology.Producer:
		return producerKind
	case node.Cache > 0:
		return cacheKind
	}
	return routerKind
}

// order returns the nodes by falling weight.
func (n network) order(weight func(node int) float64) []int {
	nodes := make([]int, len(n.Nodes))
	for i := range nodes {
		nodes[i] = i
	}
	slices.SortStableFunc(nodes, func(a, b int) int { return cmp.Compare(weight(b), weight(a)) })
	return nodes
}

// costs draws the nodes by kind and the links by cost.
func (n network) costs() chart.Figure {
	const widest, darkest, mostPriced, mostNamed = 2.4, 0x50, 40, 120
	var keys []chart.Key
	for kind, k := range kinds {
		if slices.ContainsFunc(n.Nodes, func(node topology.Node) bool { return kindOf(node) == kind }) {
			keys = append(keys, k)
		}
	}
	samples := n.prices
	if last := len(samples) - 1; last > 4 {
		samples = []uint32{samples[0], samples[last/3], samples[2*last/3], samples[last]}
	}
	for _, cost := range samples {
		keys = append(keys, chart.Key{Name: "cost " + grouped(cost), Line: n.stroke(cost, widest, darkest)})
	}
	top, drawLegend := chart.Legend(keys, chart.PageWidth)
	at, height := n.fit(chart.PageWidth, min(150+4*vg.Length(len(n.Nodes)), 330), 18)
	return chart.Figure{Title: "The topology, with link costs", Name: "topology", Width: chart.PageWidth, Height: height + top, Paint: func(c draw.Canvas) {
		drawLegend(c)
		n.drawLinks(c, at, widest, darkest)
		sheet := labeller{Canvas: draw.Crop(c, 0, 0, 0, -top), style: chart.Lettering(5+2*n.grain(), draw.XCenter)}
		for i, node := range n.Nodes {
			m := kinds[kindOf(node)].Mark
			m.Radius *= max(n.grain(), 0.6)
			sheet.mark(m, at[i])
		}
		for _, l := range n.Links {
			if len(n.Links) <= mostPriced && len(n.prices) > 1 {
				sheet.over(at[l.A].Add(at[l.B]).Scale(0.5), grouped(l.Cost))
			}
			sheet.links = append(sheet.links, [2]vg.Point{at[l.A], at[l.B]})
		}
		if len(n.Nodes) <= mostNamed {
			for _, i := range n.order(func(i int) float64 { return float64(kindOf(n.Nodes[i])) }) {
				sheet.beside(at[i], 4*max(n.grain(), 0.6), short(n.Nodes[i].Label))
			}
		}
	}}
}

// hits draws each cache with an area in proportion to the requests that it answered,
// and names the busiest. The largest mark stands for a share of most.
func (n network) hits(run result.Result, most float64) chart.Figure {
	const width, top, mostNamed = 4.5 * vg.Inch, 26, 8
	hits := hitShares(run)
	at, height := n.fit(width, min(110+3*vg.Length(len(n.Nodes)), 250), 22)
	title := fmt.Sprintf("%s: %s hits, %s gain", run.Policy, share(run.HitRatio), share(run.Gain))
	_, drawLegend := chart.Legend([]chart.Key{kinds[consumerKind], {Name: "hits", Mark: kinds[cacheKind].Mark}, kinds[producerKind]}, width)
	return chart.Figure{Title: title, Name: "hits-" + run.Policy, Width: width, Height: height + top, Paint: func(c draw.Canvas) {
		c.FillText(chart.Lettering(9, draw.XLeft), vg.Point{X: 4, Y: c.Max.Y - 7}, title)
		drawLegend(draw.Crop(c, 0, 0, 0, -14))
		n.drawLinks(c, at, 1.6, 0xa0)
		var busy []int
		for _, i := range n.order(func(i int) float64 { return hits[i] }) {
			m := kinds[kindOf(n.Nodes[i])].Mark
			if hits[i] > 0 {
				busy = append(busy, i)
				continue
			} else if n.Nodes[i].Role == topology.Router {
				m = chart.Mark{Shape: chart.Disc, Radius: 2, Fill: color.White, Edge: color.Gray{Y: 0x90}}
			}
			m.Radius *= 0.8 * n.grain()
			m.Draw(c, at[i])
		}
		sheet := labeller{Canvas: draw.Crop(c, 0, 0, 0, -top), style: chart.Lettering(6.5, draw.XCenter)}
		radius := func(i int) vg.Length { return (6 + 6*n.grain()) * vg.Length(math.Sqrt(hits[i]/most)) }
		for _, i := range busy {
			m := kinds[cacheKind].Mark
			if m.Radius = radius(i); m.Radius < 2 {
				m.Edge = m.Fill // a white one would hide it
			}
			sheet.mark(m, at[i])
		}
		for _, i := range busy[:min(len(busy), mostNamed)] {
			sheet.beside(at[i], radius(i), short(n.Nodes[i].Label)+": "+share(hits[i]))
		}
	}}
}
