package topology

import (
	"regexp"
	"strings"
)

const whiteSpace = " \t"

// splitRow splits at any of the separators, but not within quotes or brackets, so
// that Python's tuples and dictionaries stay whole. It drops a closing comment and
// trailing empty cells. closed is false if a quote or a bracket is left open.
func splitRow(row, separators string) (cells []string, closed bool) {
	var quote byte
	depth, start := 0, 0
	cut := func(end int) {
		if cell := strings.TrimSpace(row[start:end]); cell != "" || separators != whiteSpace {
			cells = append(cells, unquote(cell))
		}
		start = end + 1
	}
	for i := 0; i < len(row); i++ {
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
	cut(len(row))
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells, quote == 0 && depth == 0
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
	// A token is a string, a bracket, a comma, a colon or what lies between those.
	pythonToken = regexp.MustCompile(`'(?:[^'\\]|\\.)*'?|"(?:[^"\\]|\\.)*"?|[^'",:(){}\[\]]+|.`)
	numpyScalar = regexp.MustCompile(`^(?:np|numpy)\.\w+\((.*)\)$`)
)

// pythonDict returns the entries of a dictionary as Python prints it, by lower-case key.
func pythonDict(text string) (entries map[string]string, ok bool) {
	entries = map[string]string{}
	var key string
	depth, start := 0, 1
	take := func(end int) string {
		value := numpyScalar.ReplaceAllString(strings.TrimSpace(text[start:end]), "$1")
		start = end + 1
		return strings.TrimSpace(strings.Trim(value, `'"`))
	}
	for at := 0; at < len(text); {
		token := pythonToken.FindString(text[at:])
		switch {
		case token == "":
			return nil, false
		case depth == 1 && token == ":":
			key = strings.ToLower(take(at))
		case depth == 1 && (token == "," || token == "}"):
			if value := take(at); key == "" && value != "" {
				return nil, false
			} else if key != "" && value != "None" {
				entries[key] = value
			}
			if key = ""; token == "}" {
				return entries, at == len(text)-1
			}
		case token == "(", token == "[", token == "{":
			depth++
		case token == ")", token == "]", token == "}":
			depth--
		}
		at += len(token)
	}
	return nil, false
}
