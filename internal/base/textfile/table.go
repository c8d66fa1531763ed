package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"regexp"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// Separators are those that are detected. Commas and spaces also stand inside numbers and dates, so they lose a tie.
const Separators = "\t;|, "

// ErrorCell matches text that starts with what a spreadsheet writes for a failed formula.
// It looks like a comment, but stands for a value that is lost.
var ErrorCell = regexp.MustCompile(`^#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!)`)

// Blank reports a comment, which it returns without its #, or a line of nothing but spaces and separators.
func Blank(line []byte) (comment []byte, blank bool) {
	if line = bytes.TrimSpace(line); len(line) > 0 && line[0] == '#' && !ErrorCell.Match(line) {
		return bytes.TrimLeft(line, "# \t"), true
	}
	return nil, len(bytes.TrimLeft(line, Separators+`"`)) == 0
}

// Line is a row of a table, or a comment without its #.
type Line struct {
	Number  int
	Text    string
	Comment bool
}

// Lines yields a text's rows and comments.
func Lines(text []byte) iter.Seq[Line] {
	return func(yield func(Line) bool) {
		number := 0
		for row := range bytes.Lines(text) {
			number++
			comment, blank := Blank(row)
			// A leading tab is an empty cell, as above a column of row numbers.
			if len(comment) > 0 && !yield(Line{number, string(comment), true}) || !blank && !yield(Line{number, string(bytes.Trim(row, " \r\n")), false}) {
				return
			}
		}
	}
}

// Sample returns enough rows to show what a table looks like, and the comments near its top.
func Sample(text []byte) (rows, comments []Line) {
	const mostRows, top = 500, 20
	for l := range Lines(text) {
		switch {
		case len(rows) == mostRows:
			return rows, comments
		case !l.Comment:
			rows = append(rows, l)
		case len(rows) == 0 || l.Number <= top:
			comments = append(comments[max(0, len(comments)-top):], l)
		}
	}
	return rows, comments
}

// Separator finds the candidate that gives the most rows one width. It is 0 if none parts most of the later rows, which are below any title.
func Separator(rows []Line, candidates string) (best byte, width int) {
	most := 0
	for _, separator := range []byte(candidates) {
		counts, commonest, parted := map[int]int{}, 0, 0
		for i, l := range rows {
			if n := len(l.Cells(separator)); n > 1 && strings.IndexByte(Mask(l.Text), separator) >= 0 {
				if counts[n]++; counts[n] >= counts[commonest] {
					commonest = n
				}
				if i >= len(rows)/2 {
					parted++
				}
			}
		}
		if 2*parted > len(rows)-len(rows)/2 && counts[commonest] > most && (separator != ' ' || most == 0) {
			best, width, most = separator, commonest, counts[commonest]
		}
	}
	return best, max(width, 1)
}

// Split appends a line's cells, trimmed, and unquoted in place; encoding/csv would allocate for each row.
// The separator 0 gives one cell, and a space stands for any run of white space.
func Split(cells [][]byte, line []byte, separator byte) ([][]byte, error) {
	for more := true; more; {
		for len(line) > 0 && (line[0] == ' ' || line[0] == '\t' && separator != '\t') {
			line = line[1:]
		}
		var quoted, cell []byte
		if len(line) > 0 && line[0] == '"' {
			if quoted, line = unquote(line); quoted == nil {
				return cells, errors.New("a quote is not closed on this line")
			}
		}
		at := bytes.IndexByte(line, separator)
		if separator == ' ' {
			at = bytes.IndexAny(line, " \t")
		}
		if cell, more = line, at >= 0; more {
			cell, line = line[:at], line[at+1:]
		}
		if cell = bytes.TrimSpace(cell); quoted != nil {
			if len(cell) > 0 {
				return cells, fmt.Errorf("%q follows a closing quote", cell)
			}
			cell = bytes.TrimSpace(quoted)
		}
		cells = append(cells, cell)
	}
	return cells, nil
}

// unquote returns nil if the quote that starts line is not closed.
func unquote(line []byte) (cell, rest []byte) {
	cell = line[:0]
	for i := 1; i < len(line); i++ {
		if line[i] == '"' {
			if i++; i == len(line) || line[i] != '"' {
				return cell, line[i:]
			}
		}
		cell = append(cell, line[i])
	}
	return nil, nil
}

// Cells returns nil if the line's quotes do not fit the separator.
func (l Line) Cells(separator byte) (cells []string) {
	parts, err := Split(nil, []byte(l.Text), separator)
	for i := 0; err == nil && i < len(parts); i++ {
		cells = append(cells, string(parts[i]))
	}
	return cells
}

var (
	enclosed      = regexp.MustCompile(`"[^"]*"|\([^()]*\)|\[[^\[\]]*\]|\{(?:[^{}"]|"[^"]*")*\}`)
	beforeBracket = regexp.MustCompile(` +([(\[])`)
)

// Mask overwrites what stands in quotes or brackets, such as a user agent or a tuple, whose punctuation parts no cells.
func Mask(text string) string {
	const deepest = 4
	for depth := 0; depth < deepest && strings.ContainsAny(text, `"([{`); depth++ {
		text = enclosed.ReplaceAllStringFunc(text, func(part string) string { return strings.Repeat("x", len(part)) })
	}
	return text
}

// Groups is Cells for a line in which a separator inside brackets parts none.
func (l Line) Groups(separator byte) []string {
	const standIn = "\xff" // which no UTF-8 has
	text := []byte(l.Text)
	for i, b := range []byte(Mask(l.Text)) {
		if text[i] == separator && b != separator {
			text[i] = standIn[0]
		}
	}
	cells := Line{Text: string(text)}.Cells(separator)
	for i, cell := range cells {
		cells[i] = strings.TrimSpace(strings.ReplaceAll(cell, standIn, string(separator)))
	}
	return cells
}

// Titles is Groups for a header, in which a remark in brackets stays with its title.
func (l Line) Titles(separator byte) []string {
	if separator == ' ' {
		l.Text = beforeBracket.ReplaceAllString(l.Text, "$1")
	}
	return l.Groups(separator)
}

// Fold drops a title's case, spaces and brackets: "Content ID" is contentid.
func Fold(title string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || strings.ContainsRune("_-()[]<>", r) {
			return -1
		}
		return unicode.ToLower(r)
	}, title)
}

// Heading returns a title folded, and apart the words of its remark, as in "delay (one way, ms)". In "item[3]" the brackets are part of an id.
func Heading(title string) (name string, remark []string) {
	title = norm.NFKC.String(title) // as for full-width brackets
	if at := strings.IndexAny(title, "(["); at > 0 && strings.ContainsFunc(title[at:], unicode.IsLetter) {
		title, remark = title[:at], strings.FieldsFunc(strings.ToLower(title[at:]), func(r rune) bool { return !unicode.IsLetter(r) })
	}
	return Fold(title), remark
}
