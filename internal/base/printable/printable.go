// Package printable puts names and counts into messages. It keeps a name from a file in its cell or line, and from driving a terminal.
package printable

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/dustin/go-humanize/english"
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

// Count gives a number with its noun: 1 link, 2,000 links.
func Count[T int | int64](n T, noun string) string { return english.Plural(int(n), noun, "") }

// FirstFew quotes the start of a list of names.
func FirstFew(names []string) string {
	const shown = 5
	if len(names) > shown {
		return fmt.Sprintf("%.60q and more", names[:shown])
	}
	return fmt.Sprintf("%.60q", names)
}
