package report

import (
	"image/color"
	"math"
	"slices"

	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/utilcache/utilcache/internal/base/chart"
)

// labeller writes labels where they cover no mark and no other label. One that
// finds no room is left out.
type labeller struct {
	draw.Canvas
	style text.Style
	taken []vg.Rectangle
	links [][2]vg.Point // avoided where there is a choice
}

func around(centre, half vg.Point) vg.Rectangle {
	return vg.Rectangle{Min: centre.Sub(half), Max: centre.Add(half)}
}

func overlap(a, b vg.Rectangle) bool {
	return a.Min.X < b.Max.X && b.Min.X < a.Max.X && a.Min.Y < b.Max.Y && b.Min.Y < a.Max.Y
}

func (l *labeller) mark(m chart.Mark, at vg.Point) {
	m.Draw(l.Canvas, at)
	l.taken = append(l.taken, around(at, vg.Point{X: m.Radius, Y: m.Radius}))
}

// over writes a number on a link.
func (l *labeller) over(at vg.Point, label string) {
	style := l.style
	style.Color, style.Font.Size = color.Gray{Y: 0x58}, style.Font.Size-1
	if box := around(at, halfSize(style, label)); l.free(box) {
		l.write(style, box, label)
	}
}

// beside writes next to a mark, on the side with the fewest links.
func (l *labeller) beside(at vg.Point, radius vg.Length, label string) {
	half := halfSize(l.style, label)
	var best vg.Rectangle
	fewest := math.MaxInt
	for _, side := range []vg.Point{{Y: -1}, {Y: 1}, {X: 1}, {X: -1}, {X: 1, Y: 1}, {X: -1, Y: 1}, {X: 1, Y: -1}, {X: -1, Y: -1}} {
		centre := at.Add(vg.Point{X: side.X * (half.X + radius + 0.5), Y: side.Y * (half.Y + radius + 0.5)})
		centre.X = min(max(centre.X, l.Min.X+half.X+1), l.Max.X-half.X-1)
		box := around(centre, half)
		if crossed := l.crossed(box); l.free(box) && crossed < fewest {
			best, fewest = box, crossed
		}
	}
	if fewest < math.MaxInt {
		l.write(l.style, best, label)
	}
}

func halfSize(style text.Style, label string) vg.Point {
	width := chart.TextWidth(font.DefaultCache.Lookup(style.Font, style.Font.Size), label)
	return vg.Point{X: width/2 + 0.7, Y: style.Font.Size / 2}
}

func (l *labeller) free(box vg.Rectangle) bool {
	return l.Contains(box.Min) && l.Contains(box.Max) &&
		!slices.ContainsFunc(l.taken, func(other vg.Rectangle) bool { return overlap(box, other) })
}

func (l *labeller) crossed(box vg.Rectangle) (links int) {
	clip := draw.Canvas{Rectangle: box}
	for _, link := range l.links {
		links += len(clip.ClipLinesXY(link[:]))
	}
	return links
}

func (l *labeller) write(style text.Style, box vg.Rectangle, label string) {
	l.SetColor(color.White)
	l.Fill(box.Path())
	style.XAlign = draw.XLeft
	l.FillText(style, vg.Point{X: box.Min.X + 0.7, Y: (box.Min.Y + box.Max.Y) / 2}, label)
	l.taken = append(l.taken, box)
}
