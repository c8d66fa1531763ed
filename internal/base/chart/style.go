package chart

import (
	"image/color"
	"math"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// The palette, dashes and shapes of all figures.
var (
	Ink  = color.Gray{Y: 0x20}
	Rule = color.Gray{Y: 0xe2}

	// After Okabe and Ito's palette for colour-blind readers, less its pale yellow, and then four of Paul Tol's.
	Colors = []color.Color{
		RGB(0x0072b2), RGB(0xd55e00), RGB(0x009e73), Ink, RGB(0xcc79a7), RGB(0xe69f00), RGB(0x56b4e9),
		RGB(0x882255), RGB(0x999933), RGB(0x332288), RGB(0x888888),
	}
	dashes = [][]vg.Length{nil, {4, 2}, {1, 1.5}, {5, 1.5, 1, 1.5}, {8, 2}}
	shapes = []Shape{Disc, Square, Triangle, {4, 0, 1.25}, {3, -math.Pi / 2, 1.3}, {3, 0, 1.3}}

	Disc     = Shape{0, 0, 1}
	Square   = Shape{4, math.Pi / 4, 1.25}
	Triangle = Shape{3, math.Pi / 2, 1.3}
)

// RGB takes a colour as 0xRRGGBB.
func RGB(c uint32) color.Color { return color.RGBA{uint8(c >> 16), uint8(c >> 8), uint8(c), 0xff} }

// Shape is a regular polygon, or a disc if it has no corners. Its scale gives it
// about the area of a disc.
type Shape struct {
	corners     int
	turn, scale float64
}

// Mark is a shape at a size, in colour.
type Mark struct {
	Shape
	Radius     vg.Length
	Fill, Edge color.Color
}

// Draw centres the mark on a point.
func (m Mark) Draw(c draw.Canvas, at vg.Point) {
	var outline vg.Path
	outline.Move(at.Add(polar(m.reach(), m.turn)))
	if m.corners == 0 {
		outline.Arc(at, m.Radius, 0, 2*math.Pi)
	}
	for i := 1; i < m.corners; i++ {
		outline.Line(at.Add(polar(m.reach(), m.turn+2*math.Pi*float64(i)/float64(m.corners))))
	}
	outline.Close()
	c.SetColor(m.Fill)
	c.Fill(outline)
	c.SetLineStyle(draw.LineStyle{Color: m.Edge, Width: 0.6})
	c.Stroke(outline)
}

func (m Mark) reach() vg.Length { return m.Radius * vg.Length(m.scale) }

func polar(length vg.Length, angle float64) vg.Point {
	return vg.Point{X: vg.Length(math.Cos(angle)), Y: vg.Length(math.Sin(angle))}.Scale(length)
}

// A Key is a line, a mark or both, and what it stands for.
type Key struct {
	Name string
	Line draw.LineStyle
	Mark Mark
}

// SeriesKey tells the ith series from the others by dash and mark, so also in grey.
func SeriesKey(i int, name string) Key {
	tint := Colors[i%len(Colors)]
	k := Key{name, draw.LineStyle{Color: tint, Width: 1, Dashes: dashes[i%len(dashes)]}, Mark{shapes[i%len(shapes)], 2.2, tint, tint}}
	if (i+i/len(shapes))%2 == 1 {
		k.Mark.Fill = color.White
	}
	return k
}

const legendRow = vg.Length(11)

// Legend flows keys into rows. It returns their height, and what draws them at the
// top of a canvas.
func Legend(keys []Key, width vg.Length) (vg.Length, func(draw.Canvas)) {
	style := Lettering(7.5, draw.XLeft)
	sample := func(k Key) vg.Length {
		if k.Line.Width > 0 {
			return 20
		}
		return 8
	}
	positions, next := make([]vg.Point, len(keys)), vg.Point{X: 4, Y: -legendRow / 2}
	for i, k := range keys {
		span := sample(k) + 3 + style.Width(k.Name)
		if i > 0 && next.X+span > width {
			next = vg.Point{X: 4, Y: next.Y - legendRow}
		}
		positions[i] = next
		next.X += span + 9
	}
	return legendRow - next.Y, func(c draw.Canvas) {
		for i, k := range keys {
			at := positions[i].Add(vg.Point{X: c.Min.X, Y: c.Max.Y})
			if k.Line.Width > 0 {
				c.StrokeLine2(k.Line, at.X, at.Y, at.X+sample(k), at.Y)
			}
			if k.Mark.Radius > 0 {
				k.Mark.Draw(c, at.Add(vg.Point{X: sample(k) / 2}))
			}
			c.FillText(style, at.Add(vg.Point{X: sample(k) + 3}), k.Name)
		}
	}
}

// Lettering is the style of all text.
func Lettering(size vg.Length, align text.XAlignment) text.Style {
	return text.Style{
		Color: Ink, Font: font.Font{Typeface: "Liberation", Variant: "Sans", Size: size},
		XAlign: align, YAlign: -0.4, Handler: plot.DefaultTextHandler, // the middle of a digit
	}
}

// NewPlot has empty axes in that lettering.
func NewPlot() *plot.Plot {
	p := plot.New()
	for _, a := range []*plot.Axis{&p.X, &p.Y} {
		a.Label.TextStyle.Font, a.Tick.Label.Font = Lettering(8.5, 0).Font, Lettering(7.5, 0).Font
		a.Label.Padding, a.Padding, a.Tick.Length = 3, 0, 3
	}
	return p
}
