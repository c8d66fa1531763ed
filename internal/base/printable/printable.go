// Package printable keeps a name from a file in its cell or line, and from driving a terminal.
package printable

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// Line makes spaces of tabs and line ends. It replaces the other control characters,
// those that would reorder the text around them, and what XML forbids.
func Line(text string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case unicode.IsSpace(r) && !unicode.Is(unicode.Zs, r):
			return ' '
		case unicode.IsControl(r), unicode.In(r, unicode.Bidi_Control, unicode.Noncharacter_Code_Point):
			return utf8.RuneError
		}
		return r
	}, text)
}

// Lines is Line for a message that has several.
func Lines(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = Line(line)
	}
	return strings.Join(lines, "\n")
}
