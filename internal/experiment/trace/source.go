package trace

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"

	"github.com/utilcache/utilcache/internal/base/compression"
	"github.com/utilcache/utilcache/internal/base/textfile"
)

// unstated is the size of a row that leaves its cell empty.
const unstated = -1

// row is one line or record, valid until the next. An absent column is nil.
type row struct {
	content, consumer, producer []byte
	line                        int     // of a list or a table
	time                        float64 // seconds since the first row
	size                        int64
	cost, ttl                   float64
	repeats                     int // further requests that it stands for
	action                      action
	timed, sized, costed        bool
	mutable                     bool   // the format can change an object, so its versions are followed
	object                      []byte // of which content is a version; versions sets it
}

// source reads one format.
type source interface {
	// next returns io.EOF after the last request. Any other error says where it arose.
	next() (row, error)
	// notes tells the user what was passed over so far.
	notes() []string
}

// tally counts the lines or packets that get one note.
type tally struct{ count, first int }

func (t *tally) add(at int) {
	if t.count++; t.count == 1 {
		t.first = at
	}
}

func (t *tally) notes(what, unit string) []string {
	if t.count == 0 {
		return nil
	}
	return []string{fmt.Sprintf("%s (%d, the first at %s %d)", what, t.count, unit, t.first)}
}

// maxLine is the longest line of a trace, in bytes.
const maxLine = 64 << 10

// lineReader yields the lines that are not blank.
type lineReader struct {
	in   *bufio.Reader
	line int
	w3c  *w3cFields // as the latest #Fields comment has them, or nil
}

func (r *lineReader) nextLine() ([]byte, error) {
	for {
		text, err := r.in.ReadSlice('\n')
		switch {
		case err == nil, errors.Is(err, io.EOF) && len(text) > 0:
		case errors.Is(err, bufio.ErrBufferFull):
			return nil, fmt.Errorf("line %d: a line takes at most %d bytes", r.line+1, maxLine)
		default:
			return nil, atLine(r.line+1, err)
		}
		r.line++
		if comment, blank := textfile.Blank(text); !blank {
			return text, nil
		} else if len(comment) > 0 {
			r.w3c = cmp.Or(parseFields(string(comment)), r.w3c)
		}
	}
}

// atLine places a failure to decompress. Errors of encoding name their line already.
func atLine(line int, err error) error {
	if _, ok := errors.AsType[*compression.Error](err); ok {
		return fmt.Errorf("line %d: %w", line, err)
	}
	return err
}
