// Package textfile reads text as people save it: compressed or not, in UTF-8 or
// UTF-16, with or without a byte-order mark, with any kind of line ending.
package textfile

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/utilcache/utilcache/internal/base/compression"
)

// Open opens a file for reading as NewReader does. Its callers keep the text, so it expands only to the default limit.
func Open(path string) (io.ReadCloser, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	text, err := newReader(file, compression.DefaultLimit)
	if err != nil {
		file.Close()
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return struct {
		io.Reader
		io.Closer
	}{text, file}, nil
}

// NewReader streams r as UTF-8 with no byte-order mark and \n line endings.
// A legacy code page cannot be told from its bytes, so reading stops there, and
// at binary data, with an error that names the line.
func NewReader(r io.Reader) (io.Reader, error) { return newReader(r, compression.Limit{}) }

func newReader(r io.Reader, limit compression.Limit) (io.Reader, error) {
	r, err := compression.NewReader(r, limit)
	if err != nil {
		return nil, err
	}
	in := bufio.NewReader(r)
	head, err := in.Peek(4)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	r = in
	if order, ok := utf16Order(head); ok {
		r = transform.NewReader(in, unicode.UTF16(order, unicode.UseBOM).NewDecoder())
	}
	return transform.NewReader(r, &normalizer{}), nil
}

// utf16Order tells UTF-16 by its mark or, failing that, by the zero byte in a
// first character that is ASCII.
func utf16Order(head []byte) (unicode.Endianness, bool) {
	switch {
	case len(head) < 2:
	case head[0] == 0xff && head[1] == 0xfe, head[0] != 0 && head[1] == 0:
		return unicode.LittleEndian, true
	case head[0] == 0xfe && head[1] == 0xff, head[0] == 0 && head[1] != 0:
		return unicode.BigEndian, true
	}
	return unicode.BigEndian, false
}

// normalizer checks UTF-8 and unifies line endings. It drops byte-order marks
// wherever they stand, since files joined with cat have them in the middle.
type normalizer struct {
	lines   int
	afterCR bool
}

func (n *normalizer) Reset() { *n = normalizer{} }

func (n *normalizer) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	for read < len(src) {
		r, size := utf8.DecodeRune(src[read:])
		switch {
		case !atEOF && !utf8.FullRune(src[read:]):
			return written, read, transform.ErrShortSrc
		case r == 0 || r == utf8.RuneError && size == 1:
			return written, read, fmt.Errorf("line %d: byte %#02x is not text in UTF-8 or UTF-16; save the file as UTF-8", n.lines+1, src[read])
		case written+size > len(dst):
			return written, read, transform.ErrShortDst
		case r == '\uFEFF', r == '\n' && n.afterCR:
		case r == '\n', r == '\r':
			dst[written] = '\n'
			written++
			n.lines++
		default:
			written += utf8.EncodeRune(dst[written:], r)
		}
		n.afterCR = r == '\r'
		read += size
	}
	return written, read, nil
}
