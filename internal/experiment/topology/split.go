package topology

import (
	"regexp"
	"strings"
)

const whiteSpace = " \t"

// splitRow splits at any of the separators, but not within quotes or brackets, so
// that Python's tuples and dictionaries stay whole. It drops a closing comment and
// trailing empty cells. closed is false if a quote or a bracket is left open, or past maxColumns.
func splitRow(row, separators string) (cells []string, closed bool) {
	var quote byte
	depth, start := 0, 0
	cut := func(end int) {
		if cell := strings.TrimSpace(row[start:end]); cell != "" || separators != whiteSpace {
			cells = append(cells, unquote(cell))
		}
		start = end + 1
	}
	for i := 0; i < len(row) && len(cells) < maxColumns; i++ {
		c := row[i]
		// Within a word, a quote or a bracket is a letter like any; but CSV doubles its quotes.
		opens := depth > 0 || i == start || isSpace(row[i-1]) || row[i-1] == '"'
		switch {
		case quote != 0 && c == '\\' && depth > 0:
			i++
		case quote != 0:
			if c == quote {
				quote = 0
			}
		case c == '"' && opens, c == '\'' && depth > 0 && startsValue(row[:i]): // elsewhere it is an apostrophe
			quote = c
		case opens && (c == '(' || c == '[' || c == '{'):
			depth++
		case depth > 0:
			if c == ')' || c == ']' || c == '}' {
				depth--
			}
		case strings.IndexByte(separators, c) >= 0:
			cut(i)
		// Where names may hold spaces, "Router #1" is one.
		case c == '#' && i > 0 && isSpace(row[i-1]) && (separators == whiteSpace || i+1 == len(row) || isSpace(row[i+1])):
			row = row[:i]
		}
	}
	closed = quote == 0 && depth == 0 && len(cells) < maxColumns
	cut(len(row))
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells, closed
}

func isSpace(c byte) bool { return c == ' ' || c == '\t' }

func startsValue(before string) bool { return strings.IndexByte("([{:, ", before[len(before)-1]) >= 0 }

// unquote undoes CSV's quoting.
func unquote(cell string) string {
	if len(cell) < 2 || cell[0] != '"' || cell[len(cell)-1] != '"' {
		return cell
	}
	return strings.TrimSpace(strings.ReplaceAll(cell[1:len(cell)-1], `""`, `"`))
}

// spaced matches a row that white space parts well, whatever else it holds: "a b 1,5".
var spaced = regexp.MustCompile(`^[^\s,;|]+\s+[^\s,;|]+(\s+[-+.\d]\S*)?\s*$`)

// separatorOf picks the separator that most rows have, if half of them do.
func separatorOf(head []textRow) string {
	best, most := whiteSpace, (len(head)-1)/2
	for _, separator := range []string{";", "\t", ",", "|"} {
		parted, needed := 0, false
		for _, row := range head {
			if cells, _ := splitRow(row.text, separator); len(cells) > 1 {
				parted++
				needed = needed || !spaced.MatchString(row.text)
			}
		}
		if needed && parted > most {
			best, most = separator, parted
		}
	}
	return best
}

var (
	pythonString = regexp.MustCompile(`'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"`)
	numpyScalar  = regexp.MustCompile(`(?:np|numpy)\.\w+\(([^()]*)\)`)
	// In a string, these would pass for the dictionary's own. No attribute that is read has them but by mistake.
	pythonMarks = regexp.MustCompile(`[^\pL\d.+-]`)
)

// readPythonDict adds the entries of a dictionary as Python prints it, by lower-case key.
func readPythonDict(text string, entries attributes) bool {
	text = pythonString.ReplaceAllStringFunc(text, func(quoted string) string { return pythonMarks.ReplaceAllString(quoted, " ") })
	inner, ended := strings.CutSuffix(numpyScalar.ReplaceAllString(text[1:], "$1"), "}")
	pairs, closed := splitRow(inner, ",")
	for _, pair := range pairs {
		key, value, found := strings.Cut(pair, ":")
		if closed = closed && found; strings.TrimSpace(value) != "None" {
			entries[strings.ToLower(strings.TrimSpace(key))] = strings.TrimSpace(value)
		}
	}
	return ended && closed
}
