package report

import (
	"regexp"

	"github.com/utilcache/utilcache/internal/base/page"
)

var (
	figureFile = regexp.MustCompile(`^(topology|.+-by-.+|hits-.+|(gain|latency|(byte-)?hit-ratio)(-(difference|over)\b.*)?)\.(svg|pdf)$`)
	notInName  = regexp.MustCompile(`[^A-Za-z0-9.]+`)
)

// IsFigure reports whether SaveFigures may write a file of that name.
func IsFigure(name string) bool { return figureFile.MatchString(name) }

// SaveFigures writes each of the page's figures into dir, as SVG and as PDF.
func (r *Report) SaveFigures(dir string) error {
	return page.Page{Sections: r.sections}.SaveFigures(dir)
}
