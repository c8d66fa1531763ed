package report

import (
	"bytes"
	"fmt"
	"html/template"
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
	columnWidth = 3.4 * vg.Inch
	pageWidth   = 7 * vg.Inch
)

// A figure can be drawn in any format.
type figure struct {
	Title         string
	name          string // of its files
	width, height vg.Length
	paint         func(draw.Canvas)
}

func (f figure) svg() ([]byte, error) {
	return f.render(&fittedSVG{Canvas: vgsvg.New(f.width, f.height)})
}

func (f figure) pdf() (_ []byte, err error) {
	// vgpdf prepares its font in the temporary directory, and panics if that is full. The results must still be printed.
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("drawing %s: %v", f.name, cause)
		}
	}()
	// On a page lower than its bottom margin, vgpdf starts a new one for each text.
	return f.render(unicodePDF{vgpdf.New(f.width, max(f.height, vg.Inch))})
}

func (f figure) render(c vg.CanvasWriterTo) ([]byte, error) {
	f.paint(draw.New(c))
	var out bytes.Buffer
	if _, err := c.WriteTo(&out); err != nil {
		return nil, fmt.Errorf("drawing %s: %w", f.name, err)
	}
	return out.Bytes(), nil
}

// inline gives the SVG without its XML prologue. It is safe as HTML because vgsvg
// escapes all text.
func (f figure) inline() (template.HTML, error) {
	out, err := f.svg()
	_, rest, _ := strings.Cut(string(out), "<svg")
	return template.HTML("<svg" + rest), err
}

// fittedSVG holds each text to the width that it was laid out with, since the
// reader may lack the font.
type fittedSVG struct {
	*vgsvg.Canvas
	widths []vg.Length
}

func (c *fittedSVG) FillString(face font.Face, at vg.Point, text string) {
	c.widths = append(c.widths, textWidth(face, text))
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

func textWidth(face font.Face, text string) vg.Length {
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
