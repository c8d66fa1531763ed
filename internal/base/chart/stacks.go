package chart

import (
	"fmt"
	"image/color"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// Stacks is a plot of horizontal bars, each made of the same parts. There must be a bar.
type Stacks struct {
	X     string // the axis's title
	Parts []string
	Bars  []Bar // from the top down
}

// Bar has an interval from Low to High around its total.
type Bar struct {
	Name      string
	Ends      []float64 // of each part, counted from 0; the last is the total
	Low, High float64
}

// fills are those of Colors, pale enough to write on.
var fills = []color.Color{RGB(0xd0d4d9), RGB(0x9fa8b2), RGB(0x9ad2f2), RGB(0xf5c766), RGB(0xeb9a5c), RGB(0x73cab2)}

const barHeight = vg.Length(18)

// Figure draws the bars on white, a page wide. A part that ends before an earlier one has no width.
func (s Stacks) Figure() Figure {
	p, most := NewPlot(), 0.0
	var names plot.ConstantTicks
	for i, bar := range s.Bars {
		names, most = append(names, plot.Tick{Value: float64(-i), Label: bar.Name}), max(most, bar.High, slices.Max(bar.Ends))
	}
	RoundOut(&p.X, 0, most)
	p.X.Label.Text, p.X.Max = s.X, 1.08*most // with room for the total
	p.Y.Min, p.Y.Max, p.Y.Tick.Marker = 0.5-float64(len(s.Bars)), 0.6, names
	p.Y.Tick.Length, p.Y.Tick.Label.Font.Size = 0, 8.5
	p.Add(&plotter.Grid{Vertical: draw.LineStyle{Color: Rule, Width: 0.5}}, Painter(s.paint))
	var keys []Key
	for i, name := range s.Parts {
		keys = append(keys, Key{Name: name, Mark: Mark{Square, 3.5, fills[i%len(fills)], color.White}})
	}
	top, drawLegend := Legend(keys, PageWidth)
	return Figure{Title: s.X, Width: PageWidth, Height: top + 40 + 1.8*barHeight*vg.Length(len(s.Bars)), Paint: func(c draw.Canvas) {
		c.SetColor(color.White)
		c.Fill(c.Path())
		c = draw.Crop(c, 4, -6, 4, -4)
		p.Draw(draw.Crop(c, 0, 0, 0, -top))
		drawLegend(c)
	}}
}

func (s Stacks) paint(c draw.Canvas, p *plot.Plot) {
	x, y := p.Transforms(&c)
	label := Lettering(7.5, draw.XCenter)
	for i, bar := range s.Bars {
		at := func(value float64) vg.Point { return vg.Point{X: x(value), Y: y(float64(-i))} }
		half, from, taken := vg.Point{Y: barHeight / 2}, 0.0, vg.Length(0)
		for part, to := range bar.Ends {
			if to <= from {
				continue
			}
			c.SetColor(fills[part%len(fills)])
			c.Fill(vg.Rectangle{Min: at(from).Sub(half), Max: at(to).Add(half)}.Path())
			text, middle := fmt.Sprintf("%.0f", to-from), at((from+to)/2)
			if width := label.Width(text) + 2; width < x(to)-x(from) {
				c.FillText(label, middle, text)
			} else if middle.X-width/2 > taken { // a narrow part's number goes above it
				c.FillText(label, middle.Add(half).Add(vg.Point{Y: 4}), text)
				taken = middle.X + width/2
			}
			from = to
		}
		// It lies along the bar's lower edge, clear of the numbers.
		Whisker(c, draw.LineStyle{Color: Ink, Width: 0.6}, at(bar.Low).Sub(half), at(bar.High).Sub(half), vg.Point{Y: 2})
		c.FillText(Lettering(8.5, draw.XLeft), at(from).Add(vg.Point{X: 4}), fmt.Sprintf("%.0f", bar.Ends[len(bar.Ends)-1]))
	}
}
