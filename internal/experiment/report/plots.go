package report

import (
	"fmt"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/utilcache/utilcache/internal/base/chart"
)

// curves draws a line for each policy through cells, which are in order along the axis.
func curves(m metric, along axis, policies []string, cells []cell) chart.Figure {
	lines := mapped(policies, func(policy string) chart.Series { return chart.Series{Key: new(keyOf(policy))} })
	for _, one := range cells {
		line := &lines[slices.Index(policies, one.Results[0].Policy)]
		mean, margin := m.of(one)
		line.Points = append(line.Points, chart.Point{X: along.of(one), Y: mean, Margin: margin})
	}
	f := chart.Curves{X: along.label, Y: m.label, Format: func(x float64) string { return short(along.format(x)) }, Log: along.name != skew.name && !along.unordered, Bars: along.unordered, Series: lines}.Figure()
	f.Title, f.Name = m.label+" against "+along.words, m.name+"-by-"+along.name
	return f
}

// bars draws one for each policy. They lie flat, so that any number of names fit.
func bars(m metric, cells []cell) chart.Figure {
	const thickness, pitch = 11, 17
	p := chart.NewPlot()
	p.X.Label.Text = m.label
	low, high := m.span(cells)
	chart.RoundOut(&p.X, min(low, 0), max(high, 0))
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
	style := chart.Lettering(7.5, draw.XLeft)
	p.Add(&plotter.Grid{Vertical: draw.LineStyle{Color: chart.Rule, Width: 0.5}}, chart.Painter(func(c draw.Canvas, p *plot.Plot) {
		x, y := p.Transforms(&c)
		for i, one := range cells {
			mean, margin := m.of(one)
			at := func(value float64) vg.Point { return vg.Point{X: x(value), Y: y(float64(-i))} }
			c.StrokeLines(draw.LineStyle{Color: chart.RGB(0x7db7dc), Width: thickness}, []vg.Point{at(0), at(mean)})
			chart.Whisker(c, draw.LineStyle{Color: chart.Ink, Width: 0.6}, at(mean-margin), at(mean+margin), vg.Point{Y: 2.5})
			c.FillText(style, at(max(mean+margin, 0)).Add(vg.Point{X: 3}), fmt.Sprintf(format, mean))
		}
		if m.paired && low < 0 {
			c.StrokeLine2(draw.LineStyle{Color: chart.Ink, Width: 0.5}, x(0), c.Min.Y, x(0), c.Max.Y)
		}
	}))
	return chart.Figure{Title: m.label + " by policy", Name: m.name, Width: chart.ColumnWidth, Height: vg.Length(34 + pitch*len(cells)), Paint: func(c draw.Canvas) {
		p.Draw(draw.Crop(c, 1, -style.Width(fmt.Sprintf(format, max(high, -low)))-5, 1, -1))
	}}
}
