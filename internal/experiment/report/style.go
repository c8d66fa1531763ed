package report

import (
	"image/color"
	"math"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

var (
	ink  = color.Gray{Y: 0x20}
	rule = color.Gray{Y: 0xe2}

	// After Okabe and Ito's palette for colour-blind readers, less its pale yellow.
	colors = []color.Color{
		rgb(0x0072b2), rgb(0xd55e00), rgb(0x009e73), ink, rgb(0xcc79a7), rgb(0xe69f00), rgb(0x56b4e9),
	}
	dashes = [][]vg.Length{nil, {4, 2}, {1, 1.5}, {5, 1.5, 1, 1.5}, {8, 2}}
	shapes = []shape{disc, square, triangle, {4, 0, 1.25}, {3, -math.Pi / 2, 1.3}, {3, 0, 1.3}}

	disc, square, triangle = shape{0, 0, 1}, shape{4, math.Pi / 4, 1.25}, shape{3, math.Pi / 2, 1.3}
)

func rgb(c uint32) color.Color { return color.RGBA{uint8(c >> 16), uint8(c >> 8), uint8(c), 0xff} }

// shape is a regular polygon, or a disc if it has no corners. Its scale gives it
// about the area of a disc.
type shape struct {
	corners     int
	turn, scale float64
}

type mark struct {
	shape
	radius     vg.Length
	fill, edge color.Color
}

func (m mark) draw(c draw.Canvas, at vg.Point) {
	var outline vg.Path
	outline.Move(at.Add(polar(m.reach(), m.turn)))
	if m.corners == 0 {
		outline.Arc(at, m.radius, 0, 2*math.Pi)
	}
	for i := 1; i < m.corners; i++ {
		outline.Line(at.Add(polar(m.reach(), m.turn+2*math.Pi*float64(i)/float64(m.corners))))
	}
	outline.Close()
	c.SetColor(m.fill)
	c.Fill(outline)
	c.SetLineStyle(draw.LineStyle{Color: m.edge, Width: 0.6})
	c.Stroke(outline)
}

func (m mark) reach() vg.Length { return m.radius * vg.Length(m.scale) }

func polar(length vg.Length, angle float64) vg.Point {
	return vg.Point{X: vg.Length(math.Cos(angle)), Y: vg.Length(math.Sin(angle))}.Scale(length)
}

// A key is a line, a mark or both, and what it stands for.
type key struct {
	name string
	line draw.LineStyle
	mark mark
}

// policyKey tells the ith policy from the others by dash and mark, so also in grey.
func policyKey(i int, name string) key {
	tint := colors[i%len(colors)]
	k := key{name, draw.LineStyle{Color: tint, Width: 1, Dashes: dashes[i%len(dashes)]}, mark{shapes[i%len(shapes)], 2.2, tint, tint}}
	if (i+i/len(shapes))%2 == 1 {
		k.mark.fill = color.White
	}
	return k
}

const legendRow = vg.Length(11)

// legend flows keys into rows. It returns their height, and what draws them at the
// top of a canvas.
func legend(keys []key, width vg.Length) (vg.Length, func(draw.Canvas)) {
	style := lettering(7.5, draw.XLeft)
	sample := func(k key) vg.Length {
		if k.line.Width > 0 {
			return 20
		}
		return 8
	}
	positions, next := make([]vg.Point, len(keys)), vg.Point{X: 4, Y: -legendRow / 2}
	for i, k := range keys {
		span := sample(k) + 3 + style.Width(k.name)
		if i > 0 && next.X+span > width {
			next = vg.Point{X: 4, Y: next.Y - legendRow}
		}
		positions[i] = next
		next.X += span + 9
	}
	return legendRow - next.Y, func(c draw.Canvas) {
		for i, k := range keys {
			at := positions[i].Add(vg.Point{X: c.Min.X, Y: c.Max.Y})
			if k.line.Width > 0 {
				c.StrokeLine2(k.line, at.X, at.Y, at.X+sample(k), at.Y)
			}
			if k.mark.radius > 0 {
				k.mark.draw(c, at.Add(vg.Point{X: sample(k) / 2}))
			}
			c.FillText(style, at.Add(vg.Point{X: sample(k) + 3}), k.name)
		}
	}
}

func lettering(size vg.Length, align text.XAlignment) text.Style {
	return text.Style{
		Color: ink, Font: font.Font{Typeface: "Liberation", Variant: "Sans", Size: size},
		XAlign: align, YAlign: -0.4, Handler: plot.DefaultTextHandler, // the middle of a digit
	}
}

func newPlot() *plot.Plot {
	p := plot.New()
	for _, a := range []*plot.Axis{&p.X, &p.Y} {
		a.Label.TextStyle.Font, a.Tick.Label.Font = lettering(8.5, 0).Font, lettering(7.5, 0).Font
		a.Label.Padding, a.Padding, a.Tick.Length = 3, 0, 3
	}
	return p
}
