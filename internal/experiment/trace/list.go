package trace

import (
	"bytes"
	"slices"
)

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

// listOf takes lines for a list of ids, and finds its title: up to three lines
// of text, or of words above nothing but numbers or names.
func listOf(lines []line) layout {
	var kinds []kind
	for _, l := range lines {
		kinds = append(kinds, kindOf(l.text))
	}
	for titles := 1; titles <= 3 && titles < len(kinds)-1; titles++ {
		ids, last := kinds[titles:], kinds[titles-1]
		if last < wordKind {
			break
		}
		if slices.Max(ids) < last {
			return layout{list: true, skip: lines[titles-1].number}
		}
	}
	return layout{list: true}
}

// allParted reports a separator in every line. A comma in one URL is part of it,
// but in all of them it parts columns.
func allParted(lines []line) bool {
	return len(lines) > 1 && !slices.ContainsFunc(lines, func(l line) bool {
		return !bytes.ContainsAny(l.text, ",;|") || quoted(l.text)
	})
}

// opensWithID reports whether the first line below a list's title is one id.
func opensWithID(lines []line, skip int) bool {
	first := slices.IndexFunc(lines, func(l line) bool { return l.number > skip })
	if first < 0 {
		return true
	}
	cells := lines[first].cells(0)
	return len(cells) > 0 && (quoted(lines[first].text) || plainID([]byte(cells[0])))
}

func quoted(line []byte) bool { return bytes.HasPrefix(bytes.TrimSpace(line), []byte{'"'}) }
