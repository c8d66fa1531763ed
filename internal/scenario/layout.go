package scenario

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"unicode"
)

const (
	contentColumn = iota
	consumerColumn
	producerColumn
	timeColumn
)

// columnNames are the titles that a column may have, as title spells them. One
// that is the column's own name beats the others.
var columnNames = [...][]string{
	contentColumn:  {"content", "contentid", "contentname", "name", "id", "object", "objectid", "key", "url"},
	consumerColumn: {"consumer", "consumerid", "receiver"},
	producerColumn: {"producer", "producerid"},
	timeColumn:     {"time", "timestamp", "times", "timems", "timeus", "timens"},
}

var timeUnits = map[string]float64{"timems": 1e-3, "timeus": 1e-6, "timens": 1e-9}

// headerLines is how far down a header may stand, below titles and comments.
const headerLines = 20

// layout says how to read a trace. With no header, a line is one id.
type layout struct {
	skip      int // lines down to the header
	separator byte
	header    []string
	columns   [len(columnNames)]int // -1 if absent
	timeUnit  float64
}

// detectLayout looks for a header at the start of a trace.
func detectLayout(head []byte) (layout, error) {
	number, ids := 0, 0
	for line := range bytes.Lines(head) {
		if number++; blank(line) {
			continue
		}
		for _, separator := range []byte(",;\t| ") {
			cells, err := split(nil, bytes.Clone(line), separator)
			// Spaces also part the words of a title, so then every word must be a column's.
			if err != nil || separator == ' ' && slices.ContainsFunc(cells, unknownTitle) {
				continue
			}
			l := layout{skip: number, separator: separator, timeUnit: 1}
			for _, cell := range cells {
				l.header = append(l.header, string(cell))
			}
			if err := l.findColumns(); err != nil {
				return l, fmt.Errorf("line %d: %w", number, err)
			}
			// Below ids, a lone "name" is one more id.
			if l.columns[contentColumn] >= 0 && (ids == 0 || len(cells) > 1) {
				return l, nil
			}
		}
		if plainID(bytes.TrimSpace(line)) {
			ids++
		}
		if number >= headerLines {
			break
		}
	}
	return layout{}, nil
}

func (l *layout) findColumns() error {
	for column, names := range columnNames {
		l.columns[column] = -1
		if slices.ContainsFunc(l.header, func(cell string) bool { return title(cell) == names[0] }) {
			names = names[:1]
		}
		for i, cell := range l.header {
			if !slices.Contains(names, title(cell)) {
				continue
			}
			if first := l.columns[column]; first >= 0 {
				return fmt.Errorf("both %q and %q could be the %s; title just one column %q", l.header[first], cell, names[0], names[0])
			}
			l.columns[column] = i
			if unit, ok := timeUnits[title(cell)]; ok {
				l.timeUnit = unit
			}
		}
	}
	return nil
}

func unknownTitle(cell []byte) bool {
	return len(cell) > 0 && !slices.ContainsFunc(columnNames[:], func(names []string) bool { return slices.Contains(names, title(string(cell))) })
}

// title drops case, spaces and brackets: "Content ID" is contentid.
func title(cell string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || strings.ContainsRune("_-()[]", r) {
			return -1
		}
		return unicode.ToLower(r)
	}, cell)
}
