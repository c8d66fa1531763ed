package chart

import (
	"math"
	"strconv"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// RoundOut widens an axis to round numbers, and puts its ticks on them.
func RoundOut(a *plot.Axis, low, high float64) {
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
		ticks = append(ticks, plot.Tick{Value: float64(i) * step, Label: Number(float64(i) * step)})
	}
	a.Min, a.Max, a.Tick.Marker = ticks[0].Value, ticks[len(ticks)-1].Value, ticks
}

// Painter is a plotter in a function.
type Painter func(draw.Canvas, *plot.Plot)

// Plot calls f.
func (f Painter) Plot(c draw.Canvas, p *plot.Plot) { f(c, p) }

// Whisker draws an interval, with a cap of twice tip across each end.
func Whisker(c draw.Canvas, style draw.LineStyle, from, to, tip vg.Point) {
	if from != to {
		c.StrokeLines(style, []vg.Point{from, to}, []vg.Point{from.Sub(tip), from.Add(tip)}, []vg.Point{to.Sub(tip), to.Add(tip)})
	}
}

// WithLegend makes a figure, one column wide, of a plot under its keys.
func WithLegend(title, name string, p *plot.Plot, keys []Key) Figure {
	top, drawLegend := Legend(keys, ColumnWidth)
	return Figure{title, name, ColumnWidth, 165 + top, func(c draw.Canvas) {
		p.Draw(draw.Crop(c, 1, -4, 1, -top))
		drawLegend(c)
	}}
}

// Under returns the figure below a heading of some phrases, if there are any.
func (f Figure) Under(phrases []string) Figure {
	if len(phrases) == 0 {
		return f
	}
	style, heading, paint := Lettering(8.5, draw.XCenter), strings.Join(phrases, ", "), f.Paint
	if style.YAlign = draw.YTop; style.Width(heading) > f.Width {
		heading = strings.Join(phrases, "\n")
	}
	top := style.Height(heading) + 4
	f.Height, f.Paint = f.Height+top, func(c draw.Canvas) {
		c.FillText(style, vg.Point{X: c.Center().X, Y: c.Max.Y - 1}, heading)
		paint(draw.Crop(c, 0, 0, 0, -top))
	}
	return f
}

// Number drops the noise that arithmetic leaves in the last digits.
func Number(f float64) string { return strconv.FormatFloat(f, 'g', 10, 64) }
