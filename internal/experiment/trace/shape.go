package trace

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// shape is what the rows of a table show, whatever its titles are.
type shape struct {
	separator byte
	width     int
	rows      [][]string // the later half of the sample, which is below any title
}

// enclosed matches text in quotes or brackets, such as a user agent, whose punctuation shows no separator.
var enclosed = regexp.MustCompile(`"[^"]*"|\([^()]*\)|\[[^\[\]]*\]`)

// shapeOf finds the separator that gives the most lines one width.
func shapeOf(lines []line, candidates string) shape {
	later := lines[len(lines)/2:]
	best, most := shape{width: 1}, 0
	for _, separator := range []byte(candidates) {
		if separator == ' ' && most > 0 {
			break
		}
		s, parted := shape{separator: separator}, 0
		counts := map[int]int{}
		for i, l := range lines {
			if separator == ' ' {
				l.text = bytes.TrimSpace(l.text)
			}
			width := len(l.cells(separator))
			if width < 2 || bytes.IndexByte(enclosed.ReplaceAll(l.text, nil), separator) < 0 {
				continue
			}
			if counts[width]++; counts[width] >= counts[s.width] {
				s.width = width
			}
			if i >= len(lines)/2 {
				parted++
			}
		}
		if 2*parted > len(later) && counts[s.width] > most {
			best, most = s, counts[s.width]
		}
	}
	for _, l := range later {
		if cells := l.cells(best.separator); len(cells) >= best.width {
			best.rows = append(best.rows, cells)
		}
	}
	return best
}

// layout finds the header, if there is one, and the columns.
func (s *shape) layout(lines, comments []line, named *naming) (layout, error) {
	l := layout{separator: s.separator, width: s.width}
	first, header := s.top(lines, named.titles())
	if header.number == 0 {
		header = s.commentedHeader(comments, first.number, named.titles())
	}
	if header.number > 0 {
		l.skip, l.header, first = header.number, header.titles(s.separator), header
		l.width = len(l.header)
	} else if i := slices.IndexFunc(lines, func(l line) bool { return l.number == first.number }); i > 0 {
		l.skip = lines[i-1].number
	}
	example := l.header
	if example == nil {
		example = first.cells(s.separator)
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
	return l, fmt.Errorf("line %d: %w", first.number, err)
}

func (s *shape) isTwitters() bool {
	return s.width >= len(twitterTitles) && len(s.rows) > 0 && !slices.ContainsFunc(s.rows, func(row []string) bool {
		_, known := actions[title(row[5])]
		return !known || !isValue(row[0]) || !isValue(row[2]) || !isValue(row[3]) || !isValue(row[6]) || filled(row) > len(twitterTitles)
	})
}

// top returns the first line of data, and the header above it or the zero line.
func (s *shape) top(lines []line, wanted []string) (first, header line) {
	near := lines[:min(len(lines), headerLines)]
	if len(wanted) > 0 {
		for _, l := range near {
			if cells := l.titles(s.separator); filled(cells) >= min(s.width, 2) && hasAll(cells, wanted) {
				return l, l
			}
		}
	}
	most := 0
	for _, l := range near {
		cells := l.titles(s.separator)
		known := countKnown(cells)
		// A title may hold a number, but seldom begins with one.
		short := len(cells) < s.width || filled(cells) < min(s.width, 2)
		switch {
		case len(cells) == 0 && l.text[0] >= '0' && l.text[0] <= '9':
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

// commentedHeader finds a header such as "# time, object, size" above the data.
func (s *shape) commentedHeader(comments []line, data int, wanted []string) line {
	for _, l := range slices.Backward(comments) {
		l.text = bytes.TrimSpace(bytes.TrimPrefix(l.text, []byte("Fields:")))
		cells := l.titles(s.separator)
		if l.number < data && len(cells) == s.width && hasAll(cells, wanted) && len(wanted)+countKnown(cells) > 0 && !slices.ContainsFunc(cells, isValue) {
			return l
		}
	}
	return line{}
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

func filled(cells []string) (n int) {
	for _, cell := range cells {
		if cell != "" {
			n++
		}
	}
	return n
}

func countKnown(cells []string) (n int) {
	for _, cell := range cells {
		if usualTitles.has(cell) || otherTitles.has(cell) {
			n++
		}
	}
	return n
}
