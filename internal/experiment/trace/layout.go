package trace

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/utilcache/utilcache/internal/base/textfile"
)

// headerLines is how far down a header may stand, below titles and comments.
const headerLines = 20

// layout says how to read a list or a table.
type layout struct {
	skip       int  // lines down to the header, or to the end of the title
	list       bool // a line is one id
	wholeLines bool // of a list: separators are part of the id

	separator byte
	header    []string // nil with none
	width     int
	columns   [roleCount]int     // -1 if absent
	units     [roleCount]float64 // 0 if not stated
	optional  [roleCount]bool    // found by its title alone
}

type line = textfile.Line

// detectLayout goes from the surest sign to the weakest: a header of usual
// titles, lines that are ids, and then the shape of the rows.
func (s *settings) detectLayout(lines, comments []line) (layout, error) {
	if len(lines) == 0 {
		return layout{list: true}, nil
	}
	candidates := textfile.Separators
	if s.separator != 0 {
		candidates = string(s.separator)
	}
	shape := shapeOf(lines, candidates)
	onlyColumn := shape.width == 1 && s.named == naming{contentColumn: {number: 1}}
	if s.named.given() && !onlyColumn {
		return shape.layout(lines, comments, &s.named)
	}
	list, titles := layout{list: true}, listTitle(lines)
	if titles > 0 {
		list.skip = lines[titles-1].Number
	}
	if s.format == listFormat {
		if titled, _ := usualHeader(lines, candidates); titled.width == 1 {
			return titled, nil
		}
		list.wholeLines = true
		return list, nil
	}
	switch table, err := usualHeader(lines, candidates); {
	case err != nil || table.header != nil:
		return table, err
	case allParted(lines), shape.width > 1 && (s.format == tableFormat || s.separator != 0 || !isID(lines[titles])):
		return shape.layout(lines, comments, &s.named)
	}
	return list, nil
}

// usualHeader returns the first line that names the most columns, the content
// among them. With no such line the layout has no header.
func usualHeader(lines []line, candidates string) (best layout, err error) {
	ids, most := 0, 0
	for _, at := range lines {
		if at.Number > headerLines {
			break
		}
		for _, separator := range []byte(candidates) {
			cells := at.Titles(separator)
			// Spaces also part the words of a title, so then every word must be a column's.
			if len(matches(cells, slices.Concat(usualTitles[:]...), nil)) == 0 ||
				separator == ' ' && slices.ContainsFunc(cells, func(cell string) bool { return cell != "" && !usualTitles.has(cell) }) {
				continue
			}
			if len(cells) == 1 && len(candidates) > 1 {
				separator = ','
			}
			l := layout{skip: at.Number, separator: separator, header: cells, width: len(cells)}
			known := 0
			for role := range usualTitles {
				found := l.candidates(role, &usualTitles, nil)
				if len(found) > 1 && best.header == nil {
					return layout{}, fmt.Errorf("line %d: %w", at.Number, l.ambiguous(role, found))
				}
				known += len(found)
			}
			// Below ids, a lone "name" is one more id.
			if len(l.candidates(contentColumn, &usualTitles, nil)) > 0 && l.bind(&naming{}, cells) == nil && known > most && (ids < 2 || len(cells) > 1) {
				best, most = l, known
			}
		}
		if plainID([]byte(at.Text)) {
			ids++
		}
	}
	return best, nil
}

// dropWords ignores a column that was found by its title and holds only words, such as sizes of S, M and L.
// Without its costs or TTLs a trace gives other figures, so there one digit is enough to keep the column.
func (l *layout) dropWords(lines []line) {
	for _, role := range []int{sizeColumn, costColumn, ttlColumn} {
		at, words, numbers := l.columns[role], role == costColumn, false
		for i := 0; l.optional[role] && at >= 0 && i < len(lines) && !numbers; i++ {
			if cells := lines[i].Cells(l.separator); lines[i].Number > l.skip && at < len(cells) && strings.Trim(cells[at], "-") != "" {
				words, numbers = true, isValue(cells[at]) || role != sizeColumn && strings.ContainsFunc(cells[at], unicode.IsDigit)
			}
		}
		if l.optional[role] && words && !numbers {
			l.columns[role] = -1
		}
	}
}
