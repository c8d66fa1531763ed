package trace

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"time"

	"github.com/utilcache/utilcache/internal/base/textfile"
)

// maxLine is the longest line of a trace, in bytes.
const maxLine = 64 << 10

// row is one request, valid until the next. An absent column is nil.
type row struct {
	content, consumer, producer []byte
	time                        float64 // seconds since the first row
	timed                       bool
}

// rows reads a trace without allocating, which encoding/csv cannot.
type rows struct {
	io.Closer
	layout
	lines   *bufio.Reader
	line    int
	cells   [][]byte
	started bool
	first   moment
	last    float64
}

func openRows(path string) (*rows, error) {
	file, err := textfile.Open(path)
	if err != nil {
		return nil, err
	}
	r, err := newRows(file)
	if err != nil {
		file.Close()
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return r, nil
}

func newRows(text io.ReadCloser) (*rows, error) {
	head := make([]byte, 2*maxLine)
	n, err := io.ReadFull(text, head)
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, err
	}
	r := &rows{Closer: text, lines: bufio.NewReaderSize(io.MultiReader(bytes.NewReader(head[:n]), text), maxLine)}
	if n == len(head) {
		n = bytes.LastIndexByte(head, '\n') + 1
	}
	r.layout, err = detectLayout(head[:n])
	return r, err
}

// next returns io.EOF after the last request.
func (r *rows) next() (row, error) {
	for {
		text, err := r.lines.ReadSlice('\n')
		switch {
		case err == nil, errors.Is(err, io.EOF) && len(text) > 0:
		case errors.Is(err, bufio.ErrBufferFull):
			return row{}, fmt.Errorf("line %d: a line takes at most %d bytes", r.line+1, maxLine)
		case errors.Is(err, io.ErrUnexpectedEOF):
			return row{}, fmt.Errorf("line %d: the gzip file is cut short", r.line+1)
		default:
			return row{}, err
		}
		if r.line++; r.line <= r.skip || blank(text) {
			continue
		}
		found, err := r.parse(text)
		if err != nil {
			return row{}, fmt.Errorf("line %d: %w", r.line, err)
		}
		if found.content != nil {
			return found, nil
		}
	}
}

// parse returns no content for a header that is repeated, as in joined files.
func (r *rows) parse(text []byte) (found row, err error) {
	quoted := r.header == nil && bytes.TrimSpace(text)[0] == '"'
	if r.cells, err = split(r.cells[:0], text, r.separator); err != nil {
		return row{}, err
	}
	if r.header == nil {
		id := r.cells[0]
		// Names and URLs may hold commas and semicolons; in anything else they part columns.
		if !quoted && !plainID(id) {
			return row{}, fmt.Errorf("%q %s", id, needsHeader)
		}
		if len(id) == 0 {
			return row{}, nil
		}
		return row{content: id}, nil
	}
	for _, extra := range r.cells[min(len(r.header), len(r.cells)):] {
		if len(extra) > 0 {
			return row{}, fmt.Errorf("%d cells under a header of %d; put a cell that holds %q in quotes", len(r.cells), len(r.header), r.separator)
		}
	}
	var cells [len(columnNames)][]byte
	for column, at := range r.columns {
		if at < 0 {
			continue
		}
		if at >= len(r.cells) || len(r.cells[at]) == 0 {
			return row{}, fmt.Errorf("the %s is missing", columnNames[column][0])
		}
		cells[column] = r.cells[at]
	}
	if r.repeatsHeader() {
		return row{}, nil
	}
	found = row{content: cells[contentColumn], consumer: cells[consumerColumn], producer: cells[producerColumn], timed: cells[timeColumn] != nil}
	if found.timed {
		found.time, err = r.elapsed(cells[timeColumn])
	}
	return found, err
}

func (r *rows) repeatsHeader() bool {
	for _, at := range r.columns {
		if at >= 0 && string(r.cells[at]) != r.header[at] {
			return false
		}
	}
	return true
}

// moment is a time in seconds, in two parts so that a date keeps its nanoseconds.
type moment struct {
	whole, fraction float64
	dated           bool
}

func (r *rows) elapsed(cell []byte) (float64, error) {
	now, ok := parseMoment(cell, r.separator != ',')
	if !r.started {
		r.first, r.started = now, true
	}
	elapsed := (now.whole - r.first.whole + (now.fraction - r.first.fraction)) * r.timeUnit
	switch {
	case !ok || math.IsNaN(elapsed) || math.IsInf(elapsed, 0):
		return 0, fmt.Errorf("time %q is neither a number nor a date such as 2024-01-31T12:00:00Z", cell)
	case now.dated != r.first.dated:
		return 0, fmt.Errorf("time %q mixes dates and numbers", cell)
	case elapsed < r.last:
		return 0, fmt.Errorf("time %q is before that of the row above; sort the trace by time", cell)
	}
	r.last = elapsed
	return elapsed, nil
}

var dateLayouts = []string{time.RFC3339, "2006-01-02T15:04:05", time.DateTime, "2006-01-02 15:04:05Z07:00"}

func parseMoment(cell []byte, decimalComma bool) (moment, bool) {
	if bytes.IndexByte(cell, ':') >= 0 {
		for _, layout := range dateLayouts {
			if t, err := time.Parse(layout, string(cell)); err == nil {
				return moment{float64(t.Unix()), float64(t.Nanosecond()) / 1e9, true}, true
			}
		}
	}
	if at := bytes.IndexByte(cell, ','); at >= 0 && decimalComma {
		cell[at] = '.'
		defer func() { cell[at] = ',' }()
	}
	seconds, err := strconv.ParseFloat(string(cell), 64)
	return moment{whole: seconds}, err == nil
}

// blank reports a comment, or a line of nothing but spaces and separators.
func blank(line []byte) bool {
	if len(line) > 0 && line[0] >= '0' && line[0] <= '9' {
		return false
	}
	line = bytes.TrimSpace(line)
	return len(bytes.TrimLeft(line, ",;|\t \"")) == 0 || line[0] == '#'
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

// split appends a line's cells, trimmed, and unquoted in place. The separator 0
// gives one cell, and a space stands for any run of white space.
func split(cells [][]byte, line []byte, separator byte) ([][]byte, error) {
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
		cell, more = line, false
		if at := bytes.IndexByte(line, separator); at >= 0 {
			cell, line, more = line[:at], line[at+1:], true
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
