package report

import (
	"math"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/utilcache/utilcache/internal/base/chart"
	"github.com/utilcache/utilcache/internal/base/printable"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// An axis is something that a sweep varies.
type axis struct {
	name, words, label, column string
	of                         func(cell) float64
	format                     func(float64) string
	unordered                  bool
}

var (
	skew = axis{"zipf", "skew", "Zipf exponent", "Zipf", func(c cell) float64 { return c.Zipf }, chart.Number, false}
	size = axis{"cache", "cache size", "Cache size (share of the catalogue)", "Cache", func(c cell) float64 { return c.CacheRatio }, percent, false}
	// budget takes the place of size under --cache-size.
	budget = axis{size.name, size.words, "Size of each cache", size.column, func(c cell) float64 { return float64(c.CacheSize) },
		func(bytes float64) string { return scenario.ByteCount(bytes).String() }, false}
)

// flagAxes has one for each of a grid's.
func flagAxes(g scenario.Grid) (all []axis) {
	for i, a := range g.Axes {
		s, words := newScale(a.Values), short(strings.ReplaceAll(a.Flag, "-", " "))
		name := strings.Trim(notInName.ReplaceAllString(a.Flag, "-"), "-")
		all = append(all, axis{name, words, words, words, func(c cell) float64 { return s.at[g.Choice(c.Variant, i)] }, s.format, s.unordered})
	}
	return all
}

func (a axis) caption(value float64) string { return a.words + " " + a.format(value) }

func (a axis) values(cells []cell) []float64 {
	return slices.Compact(slices.Sorted(slices.Values(mapped(cells, a.of))))
}

// A scale places texts by their numbers, if all are numbers or all are seconds, and otherwise at 1, 2, 3 and so on.
type scale struct {
	texts     []string
	at        []float64
	unordered bool
}

func newScale(texts []string) scale {
	s, timed := scale{texts: texts}, strings.HasSuffix(texts[0], "s")
	for _, text := range texts {
		digits, seconds := strings.CutSuffix(text, "s")
		n, err := strconv.ParseFloat(digits, 64)
		s.at, s.unordered = append(s.at, n), s.unordered || err != nil || seconds != timed || !(math.Abs(n) < 1e18)
	}
	for i := 0; s.unordered && i < len(texts); i++ {
		s.at[i] = float64(i + 1)
	}
	return s
}

// format leaves out the directories of paths, unless only those tell them apart.
func (s scale) format(value float64) string {
	text := s.texts[slices.Index(s.at, value)]
	if !s.unordered {
		return chart.Number(value) + strings.TrimLeft(text, "0123456789.e+-")
	}
	if base := filepath.Base(text); !slices.ContainsFunc(s.texts, func(other string) bool { return other != text && filepath.Base(other) == base }) {
		text = base
	}
	return printable.Line(text)
}
