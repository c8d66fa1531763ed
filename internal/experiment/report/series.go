package report

import (
	"fmt"
	"image/color"
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/utilcache/utilcache/internal/base/chart"
	"github.com/utilcache/utilcache/internal/base/page"
	"github.com/utilcache/utilcache/internal/base/printable"
	"github.com/utilcache/utilcache/internal/experiment/result"
)

// mostSteps is about as many as a plot one column wide can tell apart.
const mostSteps = 200

// overTime has a row of plots for each point, if the runs have series.
func (r *Report) overTime() []page.Section {
	steps := len(r.cells[0].Results[0].Series)
	if steps == 0 {
		return nil
	}
	s := page.Section{Title: "Over time", Note: "Each point covers the measured requests since the point before."}
	if drawn := len(r.cells[0].series); drawn < steps {
		s.Note += fmt.Sprintf(" The %s are joined into %d; the JSON and the CSV have them all.", printable.Count(steps, "step"), drawn)
	}
	if r.cells[0].Runs > 1 {
		s.Note += " Bands are 95% confidence intervals."
	}
	events := r.events()
	if len(events) > 0 {
		s.Note += " Dotted upright lines mark the scenario's events."
	}
	for _, cells := range r.points {
		line := page.Row{Caption: caption(r.swept, cells[0]), Class: "plots"}
		for _, m := range r.metrics() {
			f := timeline(m, cells, events)
			f.Name += suffix(r.swept, cells[0])
			line.Figures = append(line.Figures, f)
		}
		s.Rows = append(s.Rows, line)
	}
	s.Table, s.Folded = r.seriesTable(), "The plotted values"
	return []page.Section{s}
}

// events returns when the network changes, unless that is too often to draw or topologies are swept.
func (r *Report) events() (at []int64) {
	const most = 20
	t := &r.sweep.Topology
	for _, event := range t.Events {
		at = append(at, event.At)
	}
	if at = slices.Compact(at); len(at) > most || slices.ContainsFunc(r.cells, func(c cell) bool { return c.Results[0].Topology != t.Name }) {
		return nil
	}
	return at
}

// timeline draws each cell's series as a line, over a band for its interval.
func timeline(m metric, cells []cell, events []int64) chart.Figure {
	const mostMarks = 6
	p := chart.NewPlot()
	p.Y.Label.Text = m.label
	var keys []chart.Key
	low, high, last := math.Inf(1), math.Inf(-1), 0.0
	for _, one := range cells {
		keys = append(keys, keyOf(one.Results[0].Policy))
		for _, step := range one.series {
			mean, margin := m.at(step.Figures)
			low, high, last = min(low, mean-margin), max(high, mean+margin), max(last, step.Requests)
		}
	}
	chart.RoundOut(&p.Y, low, high)
	mountRequests(&p.X, last)
	p.X.Padding = 3 // or the lowest grid line would hide the axis
	p.Add(&plotter.Grid{Horizontal: draw.LineStyle{Color: chart.Rule, Width: 0.5}}, chart.Painter(func(c draw.Canvas, p *plot.Plot) {
		x, y := p.Transforms(&c)
		for _, at := range events {
			if at := float64(at); at < last {
				c.StrokeLine2(draw.LineStyle{Color: color.Gray{Y: 0x80}, Width: 0.5, Dashes: []vg.Length{1, 2}}, x(at), c.Min.Y, x(at), c.Max.Y)
			}
		}
		// side is 0 for the means, and ±1 for the edges of their intervals.
		trace := func(one cell, side float64) []vg.Point {
			return mapped(one.series, func(step result.PartSummary) vg.Point {
				mean, margin := m.at(step.Figures)
				return vg.Point{X: x(step.Requests), Y: y(mean + side*margin)}
			})
		}
		// All bands go first, so that none dims another policy's line.
		for i, one := range cells {
			upper, lower := trace(one, 1), trace(one, -1)
			if len(upper) == 1 {
				chart.Whisker(c, draw.LineStyle{Color: keys[i].Line.Color, Width: 0.6}, lower[0], upper[0], vg.Point{X: 2})
			} else if one.Runs > 1 {
				slices.Reverse(lower)
				c.FillPolygon(faint(keys[i].Line.Color), append(upper, lower...))
			}
		}
		for i, one := range cells {
			points := trace(one, 0)
			c.StrokeLines(keys[i].Line, points)
			// Marks are staggered, so that lines which coincide still show each one's.
			stride := max(len(points)/mostMarks, 1)
			for j := i * stride / len(cells); j < len(points); j += stride {
				keys[i].Mark.Draw(c, points[j])
			}
		}
	}))
	return chart.WithLegend(m.label+" over time", m.name+"-over-time", p, keys)
}

// mountRequests counts in thousands or more, so that the ticks' labels stay short.
func mountRequests(x *plot.Axis, last float64) {
	unit := 1.0
	x.Label.Text = "Measured requests"
	for _, name := range []string{"thousands", "millions", "billions"} {
		if last >= 10*1000*unit {
			unit, x.Label.Text = 1000*unit, "Measured requests ("+name+")"
		}
	}
	chart.RoundOut(x, 0, last)
	ticks := slices.DeleteFunc(x.Tick.Marker.Ticks(x.Min, x.Max), func(t plot.Tick) bool { return t.Value > last })
	for i, tick := range ticks {
		ticks[i].Label = chart.Number(tick.Value / unit)
	}
	x.Max, x.Tick.Marker = 1.02*last, plot.ConstantTicks(ticks)
}

func faint(c color.Color) color.Color {
	red, green, blue, _ := c.RGBA()
	return color.NRGBA{uint8(red >> 8), uint8(green >> 8), uint8(blue >> 8), 0x30}
}

func (r *Report) seriesTable() *page.Table {
	t := r.figureTable(nil, "Requests")
	for _, c := range r.cells {
		for i, step := range c.series {
			cells := slices.Concat(r.position(c), []string{grouped(int64(step.Requests))}, r.figureCells(step.Figures, means(step.Runs)))
			t.Rows = append(t.Rows, page.TableRow{Cells: cells, Starts: i == 0})
		}
	}
	return &t
}
