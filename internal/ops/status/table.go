package status

import (
	"fmt"
	"slices"
	"strings"

	"golang.org/x/text/width"
)

// columns is the width of the terminal that all output fits.
const columns = 80

const gap = "  "

// cells returns how many of a terminal's cells text takes, at most.
func cells(text string) (n int) {
	for _, r := range text {
		if kind := width.LookupRune(r).Kind(); kind == width.EastAsianWide || kind == width.EastAsianFullwidth {
			n++
		}
		n++
	}
	return n
}

func pad(text string, to int) string { return text + strings.Repeat(" ", max(0, to-cells(text))) }

// head returns as much of text's start as fits in room.
func head(text string, room int) string {
	for i, r := range text {
		if room -= cells(string(r)); room < 0 {
			return text[:i]
		}
	}
	return text
}

// fold ends a line that has begun with text, which goes on over indented lines and loses nothing.
func fold(line, text string, indent int) string {
	var done strings.Builder
	for cells(line)+cells(text) > columns {
		part := head(text, columns-cells(line))
		if space := strings.LastIndexByte(text[:len(part)+1], ' '); space > 0 {
			part = text[:space]
		}
		done.WriteString(line + part + "\n")
		line, text = strings.Repeat(" ", indent), strings.TrimPrefix(text[len(part):], " ")
	}
	return done.String() + line + text + "\n"
}

// labelled writes each text after its label. One that is too long breaks between its clauses, if it can.
func labelled(lines [][2]string) string {
	indent := 0
	for _, l := range lines {
		indent = max(indent, cells(l[0])+len(gap))
	}
	var text strings.Builder
	for _, l := range lines {
		start, clauses := pad(l[0], indent), ""
		for clause := range strings.SplitAfterSeq(l[1], "; ") {
			if clauses != "" && indent+cells(strings.TrimSpace(clauses+clause)) > columns {
				text.WriteString(fold(start, strings.TrimSpace(clauses), indent))
				start, clauses = pad("", indent), ""
			}
			clauses += clause
		}
		text.WriteString(fold(start, clauses, indent))
	}
	return text.String()
}

// compact writes a count in six cells at most: in full, or as in 123.4M.
func compact(n float64) string {
	if n < 999999.5 {
		return fmt.Sprintf("%.0f", n)
	}
	value, units := n/1e6, "MGTPE"
	for ; value >= 999.95 && len(units) > 1; units = units[1:] {
		value /= 1000
	}
	return fmt.Sprintf("%.1f%c", value, units[0])
}

// table lays rows out under the first, their heading. If they are too wide, the widest column gives way, and
// a cell that overflows it has the rest of its row continue on the next line. So nothing is cut.
func table(rows [][]string) string {
	widths := make([]int, len(rows[0]))
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], cells(cell))
		}
	}
	for sum(widths)+len(gap)*(len(widths)-1) > columns {
		// It shrinks to its next widest cell, which takes the least from the others.
		widest, next := slices.Index(widths, slices.Max(widths)), 0
		for _, row := range rows {
			if n := cells(row[widest]); n < widths[widest] {
				next = max(next, n)
			}
		}
		widths[widest] = next
	}
	var text strings.Builder
	for _, row := range rows {
		line, at := "", 0
		for i, cell := range row {
			start := min(at, max(0, columns-cells(cell)))
			if line != "" && cells(line)+len(gap) > start {
				text.WriteString(fold("", line, len(gap)))
				line = ""
			}
			line, at = pad(line, start)+cell, at+widths[i]+len(gap)
		}
		text.WriteString(fold("", strings.TrimRight(line, " "), len(gap)))
	}
	return text.String()
}

func sum(numbers []int) (total int) {
	for _, n := range numbers {
		total += n
	}
	return total
}
