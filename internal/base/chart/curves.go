package chart

import (
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// Curves is a plot with a line for each series. There must be a point.
type Curves struct {
	X, Y     string               // the axes' titles
	Format   func(float64) string // of a value of X
	Log      bool                 // X may have a log scale, if its values lie far apart
	FromZero bool                 // Y starts there
	Bars     bool                 // X has no order, so bars take the place of lines
	Series   []Series
}

// Series is points in order along X.
type Series struct {
	Name   string
	Points []Point
	Key    *Key // nil for the one of its place among the series
}

// Point has an interval from Y-Margin to Y+Margin.
type Point struct{ X, Y, Margin float64 }

// mostMarks is as many as a line or an axis has room for.
const mostMarks = 30

// Figure draws the curves.
func (s Curves) Figure() Figure {
	var values []float64
	low, high := math.Inf(1), math.Inf(-1)
	if s.FromZero || s.Bars {
		low = 0
	}
	for _, series := range s.Series {
		for _, p := range series.Points {
			values, low, high = append(values, p.X), min(low, p.Y-p.Margin), max(high, p.Y+p.Margin)
		}
	}
	slices.Sort(values)
	p := NewPlot()
	p.Y.Label.Text = s.Y
	place := s.mount(&p.X, slices.Compact(values))
	if s.Bars {
		high = max(high, 0)
	}
	RoundOut(&p.Y, low, high)
	p.X.Padding = 3 // or the lowest grid line would hide the axis
	p.Add(&plotter.Grid{Horizontal: draw.LineStyle{Color: Rule, Width: 0.5}})
	var keys []Key
	for i, series := range s.Series {
		k := SeriesKey(i, series.Name)
		if series.Key != nil {
			k = *series.Key
		}
		keys = append(keys, k)
		p.Add(Painter(func(c draw.Canvas, p *plot.Plot) {
			x, y := p.Transforms(&c)
			var points []vg.Point
			var pitch vg.Length // of bars
			if s.Bars {
				pitch = min(0.8*(x(1)-x(0))/vg.Length(len(s.Series)), 12)
			}
			for _, one := range series.Points {
				at := func(value float64) vg.Point {
					return vg.Point{X: x(place(one.X)) + pitch*vg.Length(2*i+1-len(s.Series))/2, Y: y(value)}
				}
				if s.Bars {
					c.StrokeLines(draw.LineStyle{Color: k.Line.Color, Width: 0.8 * pitch}, []vg.Point{at(0), at(one.Y)})
				}
				Whisker(c, draw.LineStyle{Color: k.Line.Color, Width: 0.6}, at(one.Y-one.Margin), at(one.Y+one.Margin), vg.Point{X: 2})
				points = append(points, at(one.Y))
			}
			if !s.Bars && k.Line.Width > 0 {
				c.StrokeLines(k.Line, points)
			}
			for j := 0; j < len(points); j += 1 + len(points)/mostMarks {
				k.Mark.Draw(c, points[j])
			}
		}))
	}
	return WithLegend(s.Y+" against "+s.X, "", p, keys)
}

// mount puts ticks at the values, as far as their labels have room, and returns
// where a value goes. With plot.LogScale, the axis's title would squeeze the plot.
func (s Curves) mount(x *plot.Axis, values []float64) (place func(float64) float64) {
	low, high := values[0], values[len(values)-1]
	place = func(value float64) float64 { return value }
	if s.Log && low > 0 && high/low >= 20 {
		place = math.Log
	}
	margin := 0.04 * (place(high) - place(low))
	if s.Bars {
		margin = 0.5
	} else if low == high {
		margin = 1
	}
	x.Label.Text, x.Min, x.Max = s.X, place(low)-margin, place(high)+margin
	var ticks plot.ConstantTicks
	free := vg.Length(math.Inf(-1))
	for _, value := range values {
		tick := plot.Tick{Value: place(value)}
		at, half := vg.Length(x.Norm(tick.Value))*0.8*ColumnWidth, x.Tick.Label.Width(s.Format(value))/2+2
		if at-half >= free {
			tick.Label, free = s.Format(value), at+half
		}
		if tick.Label != "" || len(values) < mostMarks {
			ticks = append(ticks, tick)
		}
	}
	x.Tick.Marker = ticks
	return place
}
