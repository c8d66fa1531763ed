package report

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// An axis is something that a sweep varies.
type axis struct {
	name, words, label, column string
	of                         func(cell) float64
	format                     func(float64) string
}

var (
	skew = axis{"zipf", "skew", "Zipf exponent", "Zipf", func(c cell) float64 { return c.Zipf }, number}
	size = axis{"cache", "cache size", "Cache size (share of the catalogue)", "Cache", func(c cell) float64 { return c.CacheRatio }, percent}
	// budget takes the place of size under --cache-size.
	budget = axis{size.name, size.words, "Size of each cache", size.column, func(c cell) float64 { return float64(c.CacheSize) },
		func(bytes float64) string { return scenario.ByteCount(bytes).String() }}
)

func (a axis) caption(value float64) string { return a.words + " " + a.format(value) }

func (a axis) values(cells []cell) []float64 {
	return slices.Compact(slices.Sorted(slices.Values(mapped(cells, a.of))))
}

// mount puts ticks at the swept values, as far as their labels have room, and
// returns where a value goes: on a log scale for sizes far apart. With plot.LogScale,
// the axis's title would squeeze the plot.
func (a axis) mount(x *plot.Axis, values []float64) (place func(float64) float64) {
	low, high := values[0], values[len(values)-1]
	place = func(value float64) float64 { return value }
	if a.name == size.name && low > 0 && high/low >= 20 {
		place = math.Log
	}
	margin := 0.04 * (place(high) - place(low))
	x.Label.Text, x.Min, x.Max = a.label, place(low)-margin, place(high)+margin
	var ticks plot.ConstantTicks
	free := vg.Length(math.Inf(-1))
	for _, value := range values {
		tick := plot.Tick{Value: place(value)}
		at, half := vg.Length(x.Norm(tick.Value))*0.8*columnWidth, x.Tick.Label.Width(a.format(value))/2+2
		if at-half >= free {
			tick.Label, free = a.format(value), at+half
		}
		ticks = append(ticks, tick)
	}
	x.Tick.Marker = ticks
	return place
}

// roundOut widens an axis to round numbers, and puts its ticks on them.
func roundOut(a *plot.Axis, low, high float64) {
	if high-low < 1e-6*max(high, 1) {
		low, high = min(low, max(low-1, 0)), high+1
	}
	step := math.Pow(10, math.Floor(math.Log10((high-low)/6)))
	for _, factor := range []float64{2, 2.5, 2} {
		if (high-low)/step > 6 {
			step *= factor
		}
	}
	var ticks plot.ConstantTicks
	for i := int64(math.Floor(low / step)); i <= int64(math.Ceil(high/step)); i++ {
		ticks = append(ticks, plot.Tick{Value: float64(i) * step, Label: number(float64(i) * step)})
	}
	a.Min, a.Max, a.Tick.Marker = ticks[0].Value, ticks[len(ticks)-1].Value, ticks
}

// painter is a plotter in a function.
type painter func(draw.Canvas, *plot.Plot)

func (f painter) Plot(c draw.Canvas, p *plot.Plot) { f(c, p) }

// whisker draws an interval, with a cap of twice tip across each end.
func whisker(c draw.Canvas, style draw.LineStyle, from, to, tip vg.Point) {
	if from != to {
		c.StrokeLines(style, []vg.Point{from, to}, []vg.Point{from.Sub(tip), from.Add(tip)}, []vg.Point{to.Sub(tip), to.Add(tip)})
	}
}

// curves draws a line for each policy through cells, which are in order along the axis.
func curves(m metric, along axis, policies []string, cells []cell) figure {
	p := newPlot()
	p.Y.Label.Text = m.label
	place := along.mount(&p.X, along.values(cells))
	low, high := m.span(cells)
	roundOut(&p.Y, low, high)
	p.X.Padding = 3 // or the lowest grid line would hide the axis
	p.Add(&plotter.Grid{Horizontal: draw.LineStyle{Color: rule, Width: 0.5}})
	var keys []key
	for i, policy := range policies {
		k := policyKey(i, policy)
		keys = append(keys, k)
		p.Add(painter(func(c draw.Canvas, p *plot.Plot) {
			x, y := p.Transforms(&c)
			var points []vg.Point
			for _, one := range cells {
				if one.Results[0].Policy == policy {
					mean, margin := m.of(one)
					at := func(value float64) vg.Point { return vg.Point{X: x(place(along.of(one))), Y: y(value)} }
					whisker(c, draw.LineStyle{Color: k.line.Color, Width: 0.6}, at(mean-margin), at(mean+margin), vg.Point{X: 2})
					points = append(points, at(mean))
				}
			}
			c.StrokeLines(k.line, points)
			for _, point := range points {
				k.mark.draw(c, point)
			}
		}))
	}
	return withLegend(m.label+" against "+along.words, m.name+"-by-"+along.name, p, keys)
}

func withLegend(title, name string, p *plot.Plot, keys []key) figure {
	top, drawLegend := legend(keys, columnWidth)
	return figure{title, name, columnWidth, 165 + top, func(c draw.Canvas) {
		p.Draw(draw.Crop(c, 1, -4, 1, -top))
		drawLegend(c)
	}}
}

// bars draws one for each policy. They lie flat, so that any number of names fit.
func bars(m metric, cells []cell) figure {
	const thickness, pitch = 11, 17
	p := newPlot()
	p.X.Label.Text = m.label
	low, high := m.span(cells)
	roundOut(&p.X, min(low, 0), max(high, 0))
	format := "%.1f"
	if m.paired {
		format = "%+.2f"
	}
	p.Y.Min, p.Y.Max, p.Y.Padding = 0.4-float64(len(cells)), 0.6, 0.5
	var names plot.ConstantTicks
	for i, one := range cells {
		names = append(names, plot.Tick{Value: float64(-i), Label: one.Results[0].Policy})
	}
	p.Y.Tick.Marker = names
	style := lettering(7.5, draw.XLeft)
	p.Add(&plotter.Grid{Vertical: draw.LineStyle{Color: rule, Width: 0.5}}, painter(func(c draw.Canvas, p *plot.Plot) {
		x, y := p.Transforms(&c)
		for i, one := range cells {
			mean, margin := m.of(one)
			at := func(value float64) vg.Point { return vg.Point{X: x(value), Y: y(float64(-i))} }
			c.StrokeLines(draw.LineStyle{Color: rgb(0x7db7dc), Width: thickness}, []vg.Point{at(0), at(mean)})
			whisker(c, draw.LineStyle{Color: ink, Width: 0.6}, at(mean-margin), at(mean+margin), vg.Point{Y: 2.5})
			c.FillText(style, at(max(mean+margin, 0)).Add(vg.Point{X: 3}), fmt.Sprintf(format, mean))
		}
		if m.paired && low < 0 {
			c.StrokeLine2(draw.LineStyle{Color: ink, Width: 0.5}, x(0), c.Min.Y, x(0), c.Max.Y)
		}
	}))
	return figure{m.label + " by policy", m.name, columnWidth, vg.Length(34 + pitch*len(cells)), func(c draw.Canvas) {
		p.Draw(draw.Crop(c, 1, -style.Width(fmt.Sprintf(format, max(high, -low)))-5, 1, -1))
	}}
}
