package trace

import (
	"bytes"
	"slices"
	"strings"
)

// What a line of a list looks like. Text is several words or cells.
const numberKind, nameKind, wordKind, textKind = 0, 1, 2, 3

func kindOf(line string) int {
	switch id := strings.Trim(line, "\" \t"); {
	case !plainID([]byte(id)):
		return textKind
	case strings.Contains(id, "/"):
		return nameKind
	case strings.Trim(id, "0123456789") == "":
		return numberKind
	}
	return wordKind
}

// listTitle counts the lines of title above a list of ids: up to three
// of text, or of words above nothing but numbers or names.
func listTitle(lines []line) int {
	var kinds []int
	for _, l := range lines {
		kinds = append(kinds, kindOf(l.Text))
	}
	for titles := 1; titles <= 3 && titles < len(kinds)-1 && kinds[titles-1] >= wordKind; titles++ {
		if slices.Max(kinds[titles:]) < kinds[titles-1] {
			return titles
		}
	}
	return 0
}

// allParted reports a separator in every line. A comma in one URL is part of it,
// but in all of them it parts columns.
func allParted(lines []line) bool {
	return len(lines) > 1 && !slices.ContainsFunc(lines, func(l line) bool { return !strings.ContainsAny(l.Text, ",;|") || l.Text[0] == '"' })
}

// isID reports a line that is one id, in quotes or not.
func isID(l line) bool {
	cells := l.Cells(0)
	return cells != nil && (l.Text[0] == '"' || plainID([]byte(cells[0])))
}

func plainID(id []byte) bool {
	for _, b := range id {
		switch b {
		case '/':
			return !bytes.ContainsAny(id, "\t ")
		case ',', ';', '|', '\t', ' ':
			return false
		}
	}
	return true
}
