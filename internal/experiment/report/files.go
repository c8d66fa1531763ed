package report

import (
	"path/filepath"
	"regexp"

	"github.com/utilcache/utilcache/internal/base/outfile"
)

var figureFile = regexp.MustCompile(`^(topology|hits-.+|(gain|latency|(byte-)?hit-ratio)(-(difference|by|over)\b.*)?)\.(svg|pdf)$`)

// IsFigure reports whether SaveFigures may write a file of that name.
func IsFigure(name string) bool { return figureFile.MatchString(name) }

// SaveFigures writes each of the page's figures into dir, as SVG and as PDF.
func (r *Report) SaveFigures(dir string) error {
	var files []outfile.Content
	for _, s := range r.sections {
		for _, line := range s.Rows {
			for _, f := range line.Figures {
				for extension, render := range map[string]func() ([]byte, error){".svg": f.SVG, ".pdf": f.PDF} {
					data, err := render()
					if err != nil {
						return err
					}
					files = append(files, outfile.Content{Path: filepath.Join(dir, f.Name+extension), Data: data})
				}
			}
		}
	}
	return outfile.Write(outfile.Public, files...)
}
