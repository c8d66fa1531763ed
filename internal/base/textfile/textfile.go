// Package textfile reads text as people save it: compressed or not, in UTF-8 or
// in UTF-16 with a byte-order mark, with any kind of line ending.
package textfile

import (
	"fmt"
	"io"
	"os"
	"strings"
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
	expanded, err := compression.NewReader(file, compression.DefaultLimit)
	if err != nil {
		file.Close()
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return struct {
		io.Reader
		io.Closer
	}{Decode(expanded), file}, nil
}

// Read is ReadAll for a file. Its errors name the file.
func Read(path string, mebibytes int) (string, error) {
	file, err := Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	text, err := ReadAll(file, mebibytes)
	return text, In(path, err)
}

// In puts a file's name before an error, if there is one.
func In(path string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", path, err)
}

// ReadAll returns the whole of a text, but stops with an error once it is past a limit, in MiB.
func ReadAll(r io.Reader, mebibytes int) (string, error) {
	var text strings.Builder
	if _, err := io.Copy(&text, io.LimitReader(r, int64(mebibytes)<<20+1)); err != nil {
		return "", err
	}
	if text.Len() > mebibytes<<20 {
		return "", fmt.Errorf("the text is larger than the limit of %d MiB", mebibytes)
	}
	return text.String(), nil
}

// NewReader is Decode for a stream that may be compressed.
func NewReader(r io.Reader) (io.Reader, error) {
	r, err := compression.NewReader(r, compression.Limit{})
	return Decode(r), err
}

// Decode streams r as UTF-8 with no byte-order mark and \n line endings.
// A legacy code page cannot be told from its bytes, so reading stops there, and
// at binary data, with an error that names the line.
func Decode(r io.Reader) io.Reader {
	return transform.NewReader(transform.NewReader(r, unicode.BOMOverride(transform.Nop)), &normalizer{})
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
			return written, read, fmt.Errorf("line %d: byte %#02x: the file is not text in UTF-8, or in UTF-16 with a byte-order mark; save it as UTF-8", n.lines+1, src[read])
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
