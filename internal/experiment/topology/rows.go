package topology

import (
	"iter"
	"regexp"
	"strings"
)

var comment = regexp.MustCompile(`(^|\s)#.*`)

// rows yields the lines that hold more than a comment or a spreadsheet's empty cells, until an error.
func (p *parser) rows(text string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for row := range strings.Lines(strings.ReplaceAll(text, "\u00a0", " ")) { // as pasted from a web page
			if p.line++; strings.Contains(row, "#") {
				row = comment.ReplaceAllString(row, "")
			}
			if row = strings.TrimRight(strings.TrimSpace(row), ";, \t"); p.err != nil || row != "" && !yield(row) {
				return
			}
		}
	}
}

// cells splits a row at semicolons or, if it has none, at white space. Commas
// do not split: Rocketfuel's names have them.
func cells(row string) []string {
	found := strings.Fields(row)
	if strings.Contains(row, ";") {
		found = strings.Split(row, ";")
	}
	for i, cell := range found {
		found[i] = strings.Trim(strings.TrimSpace(cell), `"`)
	}
	return found
}

// cell returns an optional column.
func cell(cells []string, i int) string {
	if i < len(cells) {
		return cells[i]
	}
	return ""
}

// skipTitle notes a row that stands before the data; only the first few, for a
// file that is nothing but titles.
func (d *draft) skipTitle(line int, row string) {
	if len(d.Notes) < 5 {
		d.Notef("skipped line %d as a title: %.60q", line, row)
	}
}
