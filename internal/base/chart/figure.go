// Package chart draws plots as SVG and PDF, in a style that suits a paper.
package chart

import (
	"bytes"
	"fmt"
	"image/color"
	"io"
	"strings"
	"unicode"

	"golang.org/x/image/font/sfnt"
	"golang.org/x/image/math/fixed"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgpdf"
	"gonum.org/v1/plot/vg/vgsvg"
)

// The widths of one and of both columns in a two-column paper.
const (
	ColumnWidth = 3.4 * vg.Inch
	PageWidth   = 7 * vg.Inch
)

// A Figure can be drawn in any format.
type Figure struct {
	Title         string
	Name          string // of its files
	Width, Height vg.Length
	Paint         func(draw.Canvas)
}

// SVG draws the figure.
func (f Figure) SVG() ([]byte, error) {
	return f.render(&fittedSVG{Canvas: vgsvg.New(f.Width, f.Height)})
}

// PDF draws the figure, with its font embedded.
func (f Figure) PDF() (_ []byte, err error) {
	// vgpdf prepares its font in the temporary directory, and panics if that is full. The results must still be printed.
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("drawing %s: %v", f.Name, cause)
		}
	}()
	// On a page lower than its bottom margin, vgpdf starts a new one for each text.
	return f.render(unicodePDF{vgpdf.New(f.Width, max(f.Height, vg.Inch))})
}

func (f Figure) render(c vg.CanvasWriterTo) ([]byte, error) {
	f.Paint(draw.New(c))
	var out bytes.Buffer
	if _, err := c.WriteTo(&out); err != nil {
		return nil, fmt.Errorf("drawing %s: %w", f.Name, err)
	}
	return out.Bytes(), nil
}

// fittedSVG holds each text to the width that it was laid out with, since the
// reader may lack the font.
type fittedSVG struct {
	*vgsvg.Canvas
	widths []vg.Length
}

func (c *fittedSVG) FillString(face font.Face, at vg.Point, text string) {
	c.widths = append(c.widths, TextWidth(face, text))
	c.Canvas.FillString(face, at, text)
}

func (c *fittedSVG) WriteTo(w io.Writer) (int64, error) {
	var plain, fitted bytes.Buffer
	if _, err := c.Canvas.WriteTo(&plain); err != nil {
		return 0, err
	}
	// Neither pattern can match in a label, where < and " are escaped.
	const family = `style="font-family:Liberation Sans`
	parts := strings.Split(strings.ReplaceAll(plain.String(), family, family+",Arial,Helvetica,sans-serif"), "<text ")
	fitted.WriteString(parts[0])
	for i, part := range parts[1:] {
		fmt.Fprintf(&fitted, `<text textLength="%.1f" lengthAdjust="spacingAndGlyphs" %s`, c.widths[i], part)
	}
	return fitted.WriteTo(w)
}

// TextWidth is the room that a browser needs for text.
func TextWidth(face font.Face, text string) vg.Length {
	width := face.Width(text)
	for _, r := range text {
		// The font lacks these, and the one that a browser finds has them square.
		if unicode.In(r, unicode.Han, unicode.Hiragana, unicode.Katakana, unicode.Hangul, unicode.So) {
			width += face.Font.Size - face.Width(string(r))
		}
	}
	return width
}

// unicodePDF draws text beyond ASCII as outlines, since vgpdf would take each of
// its bytes for a letter.
type unicodePDF struct{ *vgpdf.Canvas }

// SetColor undoes the multiplication by alpha. vgpdf does not, and would turn a faint colour grey.
func (c unicodePDF) SetColor(tint color.Color) {
	if straight, ok := tint.(color.NRGBA); ok {
		tint = color.RGBA(straight)
	}
	c.Canvas.SetColor(tint)
}

func (c unicodePDF) FillString(face font.Face, at vg.Point, text string) {
	if !strings.ContainsFunc(text, func(r rune) bool { return r > unicode.MaxASCII }) {
		c.Canvas.FillString(face, at, text)
		return
	}
	const em = 1024
	point := func(p fixed.Point26_6) vg.Point {
		return at.Add(vg.Point{X: vg.Length(p.X), Y: -vg.Length(p.Y)}.Scale(face.Font.Size / (64 * em)))
	}
	for _, r := range text {
		// A glyph that the font lacks has index 0, which is drawn as a box.
		glyph, _ := face.Face.GlyphIndex(nil, r)
		segments, _ := face.Face.LoadGlyph(nil, glyph, fixed.I(em), nil)
		var outline vg.Path
		var pen vg.Point
		for _, s := range segments {
			from := pen
			switch pen = point(s.Args[0]); s.Op {
			case sfnt.SegmentOpMoveTo:
				outline.Move(pen)
			case sfnt.SegmentOpLineTo:
				outline.Line(pen)
			default: // TrueType has only quadratic curves, and PDF only cubic ones.
				control := pen.Scale(2)
				pen = point(s.Args[1])
				outline.CubeTo(from.Add(control).Scale(1./3), pen.Add(control).Scale(1./3), pen)
			}
		}
		if outline != nil {
			c.Fill(outline)
		}
		at.X += face.Width(string(r))
	}
}
