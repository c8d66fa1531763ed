package trace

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
	known     int                   // columns present
	timeUnit  float64
}

// detectLayout looks at the start of a trace. Its header is the first line that
// names the most columns, the content among them.
func detectLayout(head []byte) (layout, error) {
	var best layout
	number, ids := 0, 0
	for line := range bytes.Lines(head) {
		if number++; number > headerLines {
			break
		} else if blank(line) {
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
				if best.header != nil {
					continue
				}
				return l, fmt.Errorf("line %d: %w", number, err)
			}
			// Below ids, a lone "name" is one more id.
			if l.columns[contentColumn] >= 0 && l.known > best.known && (ids < 2 || len(cells) > 1) {
				best = l
			}
		}
		if plainID(bytes.TrimSpace(line)) {
			ids++
		}
	}
	if best.header == nil {
		return detectList(head)
	}
	return best, nil
}

// kind is what a line of a list looks like.
type kind int

const (
	numberKind kind = iota
	nameKind
	wordKind
	textKind // several words or cells
)

func kindOf(line []byte) kind {
	id := bytes.Trim(line, "\" \t\n")
	switch {
	case !plainID(id):
		return textKind
	case bytes.IndexByte(id, '/') >= 0:
		return nameKind
	case len(bytes.Trim(id, "0123456789")) == 0:
		return numberKind
	}
	return wordKind
}

// listSample is how many lines show what a list's ids look like.
const listSample = 500

// detectList finds the title of a list of ids: up to three lines of text, or of
// words above nothing but numbers or names.
func detectList(head []byte) (layout, error) {
	var kinds []kind
	var numbers []int
	number, parted := 0, 0
	for line := range bytes.Lines(head) {
		if number++; len(kinds) == listSample {
			break
		} else if !blank(line) {
			kinds, numbers = append(kinds, kindOf(line)), append(numbers, number)
			if bytes.ContainsAny(line, ",;|") && bytes.TrimSpace(line)[0] != '"' {
				parted++
			}
		}
	}
	// A comma in one URL is part of it, but in every line it parts columns.
	if parted > 1 && parted == len(kinds) {
		return layout{}, fmt.Errorf("line %d: the trace %s", numbers[0], needsHeader)
	}
	for titles := 1; titles <= 3 && titles < len(kinds)-1; titles++ {
		ids, last := kinds[titles:], kinds[titles-1]
		if last < wordKind {
			break
		}
		if slices.Max(ids) < last {
			return layout{skip: numbers[titles-1]}, nil
		}
	}
	return layout{}, nil
}

const needsHeader = "has several columns but no header that names one content; add a header such as consumer,content,producer,time, or put each id in quotes"

// notes tells the user what was passed over.
func (l *layout) notes() (notes []string) {
	if l.header == nil && l.skip > 0 {
		notes = append(notes, fmt.Sprintf("took the text down to line %d for a title", l.skip))
	}
	for i, cell := range l.header {
		if cell != "" && !slices.Contains(l.columns[:], i) {
			notes = append(notes, fmt.Sprintf("ignored the column %q", cell))
		}
	}
	return notes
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
			l.known++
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
