// Package page writes figures and tables as one HTML page, which loads nothing and has no scripts.
package page

import (
	_ "embed"
	"errors"
	"fmt"
	"html/template"
	"io"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/utilcache/utilcache/internal/base/chart"
	"github.com/utilcache/utilcache/internal/base/outfile"
	"github.com/utilcache/utilcache/internal/base/printable"
)

//go:embed page.html
var source string

// Page is a command's report.
type Page struct {
	Title    string
	Partial  string // a warning, if the command did not finish
	Command  []string
	Facts    [][2]string
	Notes    []string // on the inputs
	Sections []Section
}

// A Section is a heading over rows of figures, a table or both.
type Section struct {
	Title, Note string
	Rows        []Row
	Table       *Table
	Folded      string // if set, the table opens under this title
}

// Row is figures that belong together.
type Row struct {
	Caption string
	Class   string // how page.html lays the figures out: plots, panels, maps or wide
	Figures []chart.Figure
}

// Table has text in its first Words columns, and numbers in the rest.
type Table struct {
	Words int
	Head  []string
	Rows  []TableRow
}

// TableRow may start a group of rows, or be the best of its group.
type TableRow struct {
	Cells        []string
	Starts, Best bool
}

// Write writes the HTML.
func (p Page) Write(w io.Writer) error {
	t, err := template.New("page").Funcs(template.FuncMap{"inline": inline, "shellWord": shellWord}).Parse(source)
	if err != nil {
		return err
	}
	return t.Execute(w, p)
}

// SaveFigures writes each figure into dir, as SVG and as PDF.
func (p Page) SaveFigures(dir string) error {
	var files []outfile.Content
	for _, s := range p.Sections {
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
	if len(files) == 0 {
		return errors.New("these results have no plot")
	}
	return outfile.Write(outfile.Public, files...)
}

// inline gives the SVG without its XML prologue. It is safe as HTML because vgsvg
// escapes all text.
func inline(f chart.Figure) (template.HTML, error) {
	out, err := f.SVG()
	_, rest, _ := strings.Cut(string(out), "<svg")
	return template.HTML("<svg" + rest), err
}

var needsQuotes = regexp.MustCompile(`^$|[^\w@%+=:,./-]`)

// shellWord quotes a word so that a shell reads it as it was.
func shellWord(word string) string {
	switch {
	case printable.Line(word) != word:
		var escaped strings.Builder
		for _, b := range []byte(word) {
			if b < ' ' || b > '~' || b == '\'' || b == '\\' {
				fmt.Fprintf(&escaped, `\x%02x`, b)
			} else {
				escaped.WriteByte(b)
			}
		}
		return "$'" + escaped.String() + "'"
	case needsQuotes.MatchString(word):
		return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
	}
	return word
}
