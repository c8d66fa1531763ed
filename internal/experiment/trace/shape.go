package trace

import (
	"fmt"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/internal/base/textfile"
)

// shape is what the rows of a table show, whatever its titles are.
type shape struct {
	separator byte
	width     int
	rows      [][]string // the later half of the sample, which is below any title
}

func shapeOf(lines []line, candidates string) (s shape) {
	s.separator, s.width = textfile.Separator(lines, candidates)
	for _, l := range lines[len(lines)/2:] {
		if cells := l.Cells(s.separator); len(cells) >= s.width {
			s.rows = append(s.rows, cells)
		}
	}
	return s
}

// layout finds the header, if there is one, and the columns.
func (s *shape) layout(lines, comments []line, named *naming) (layout, error) {
	l := layout{separator: s.separator, width: s.width}
	wanted := named.titles()
	first, header := s.top(lines, wanted)
	for _, c := range slices.Backward(comments) { // as in "# time, object, size"
		c.Text = strings.TrimPrefix(c.Text, "Fields:")
		cells := c.Titles(s.separator)
		if header.Number == 0 && c.Number < first.Number && len(cells) == s.width && hasAll(cells, wanted) && len(wanted)+countKnown(cells) > 0 && !slices.ContainsFunc(cells, isValue) {
			header = c
		}
	}
	if header.Number > 0 {
		l.skip, l.header, first = header.Number, header.Titles(s.separator), header
		l.width = len(l.header)
	} else if i := slices.IndexFunc(lines, func(l line) bool { return l.Number == first.Number }); i > 0 {
		l.skip = lines[i-1].Number
	}
	example := l.header
	if example == nil {
		example = first.Cells(s.separator)
		if s.isTwitters() {
			l.header = twitterTitles
		}
	}
	err := l.bind(named, example)
	switch {
	case err != nil:
	case l.columns[contentColumn] >= 0:
		return l, nil
	case len(example) == 0:
		err = fmt.Errorf("the trace %s", needsColumns)
	default:
		err = fmt.Errorf("the trace has several columns but no title that names the content; choose it with --columns content=NUMBER: %s", choices(example))
	}
	return l, fmt.Errorf("line %d: %w", first.Number, err)
}

func (s *shape) isTwitters() bool {
	return s.width >= len(twitterTitles) && len(s.rows) > 0 && !slices.ContainsFunc(s.rows, func(row []string) bool {
		_, known := actions[textfile.Fold(row[5])]
		return !known || !isValue(row[0]) || !isValue(row[2]) || !isValue(row[3]) || !isValue(row[6]) || filled(row) > len(twitterTitles)
	})
}

// top returns the first line of data, and the header above it or the zero line.
// A line with all the titles that the user named is the header. Failing that, a header has no number
// or date, and either has a known title or stands out from the rows below it.
func (s *shape) top(lines []line, wanted []string) (first, header line) {
	near := lines[:min(len(lines), headerLines)]
	for _, l := range near {
		if cells := l.Titles(s.separator); wanted != nil && filled(cells) >= min(s.width, 2) && hasAll(cells, wanted) {
			return l, l
		}
	}
	most := 0
	for _, l := range near {
		cells := l.Titles(s.separator)
		known := countKnown(cells)
		// A title may hold a number, but seldom begins with one.
		short := len(cells) < s.width || filled(cells) < min(s.width, 2)
		switch {
		case len(cells) == 0 && l.Text[0] >= '0' && l.Text[0] <= '9':
			return l, header
		case short && known < 2 && (len(cells) == 0 || !isValue(cells[0])):
		case slices.ContainsFunc(cells, isValue) || known == 0 && !s.standsOut(cells):
			return l, header
		case known >= most:
			header, most = l, known
		}
	}
	return lines[0], header
}

// standsOut reports a word above a column of nothing but numbers, dates or names.
func (s *shape) standsOut(cells []string) bool {
	typed := func(cell string) bool { return isValue(cell) || strings.Contains(cell, "/") }
	for i, cell := range cells[:min(len(cells), s.width)] {
		if cell != "" && !typed(cell) && len(s.rows) > 0 && !slices.ContainsFunc(s.rows, func(row []string) bool { return !typed(row[i]) }) {
			return true
		}
	}
	return false
}

// isValue reports a number or a date. Words such as "inf" parse as numbers, but are titles.
func isValue(cell string) bool {
	_, ok := parseMoment([]byte(cell), true)
	return ok && strings.ContainsAny(cell, "0123456789")
}

func hasAll(cells, titles []string) bool {
	return !slices.ContainsFunc(titles, func(name string) bool { return len(titled(cells, name)) == 0 })
}

func filled(cells []string) int { return count(cells, func(cell string) bool { return cell != "" }) }

func countKnown(cells []string) int {
	return count(cells, func(cell string) bool { return usualTitles.has(cell) || otherTitles.has(cell) })
}

func count(cells []string, counts func(string) bool) int {
	return len(cells) - len(slices.DeleteFunc(slices.Clone(cells), counts))
}
