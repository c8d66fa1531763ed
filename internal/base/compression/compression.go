// Package compression reads files that may be in gzip, zstd, xz or bzip2, and tells which by their first bytes.
package compression

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"compress/gzip"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"regexp"

	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"
	"github.com/ulikunitz/xz/lzma"
)

// maxWindow bounds a decoder's memory. It is the most that zstd -22 and xz -9 ask for.
const maxWindow = 128 << 20

// Limit refuses a file once it has given both so many bytes, and so many
// for each one read. A ratio lets real files be of any length. The zero Limit refuses none.
type Limit struct{ Bytes, Ratio int64 }

// DefaultLimit is beyond any file that people make.
var DefaultLimit = Limit{Bytes: 256 << 20, Ratio: 200}

// ErrLimit is in the error of a file that is past its Limit.
var ErrLimit = errors.New("expands past the limit")

var codecs = []struct {
	name  string
	magic string // a pattern of the first bytes, in hex
	open  func(io.Reader) (io.Reader, error)
}{
	{"gzip", "1f8b08", func(r io.Reader) (io.Reader, error) { return gzip.NewReader(r) }},
	// pzstd begins with a frame to skip.
	{"zstd", "28b52ffd|502a4d18", func(r io.Reader) (io.Reader, error) {
		// With no concurrency there are no goroutines to close. Low memory would copy the window for each block.
		return zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderLowmem(false), zstd.WithDecoderMaxWindow(maxWindow))
	}},
	{"xz", "fd377a585a00", func(r io.Reader) (io.Reader, error) { return xz.ReaderConfig{DictCap: maxWindow}.NewReader(r) }},
	// "BZh" could begin an id, so the mark of the first block, or of the end, must follow.
	{"bzip2", "425a68..(314159265359|177245385090)", func(r io.Reader) (io.Reader, error) { return bzip2.NewReader(r), nil }},
}

// Error is a fault of the compressed stream. It wraps no io.EOF, which
// a format's reader would take for its own end.
type Error struct{ codec, fault string }

func (e *Error) Error() string { return "the " + e.codec + " file " + e.fault }

// NewReader returns r's bytes, expanded if they begin as a codec's do.
func NewReader(r io.Reader, limit Limit) (io.Reader, error) {
	in := &meter{in: bufio.NewReaderSize(r, 64<<10)}
	head, err := in.in.Peek(10)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	for _, c := range codecs {
		if regexp.MustCompile("^(" + c.magic + ")").MatchString(hex.EncodeToString(head)) {
			e := &expander{codec: c.name, in: in, limit: limit}
			if e.out, err = c.open(in); err != nil {
				return nil, e.explain(err)
			}
			return e, nil
		}
	}
	return in.in, nil
}

// Check finds a file that is past the limit from its start without the
// time that parsing it would take. It leaves a file as soon as its ratio is
// ordinary, and other faults to the reader, which can name their line.
func Check(r io.Reader, limit Limit) error {
	out, _ := NewReader(r, limit)
	e, compressed := out.(*expander)
	if !compressed {
		return nil
	}
	for suspect := true; suspect; {
		_, err := io.CopyN(io.Discard, e, 1<<20)
		if errors.Is(e.err, ErrLimit) {
			return e.err
		}
		suspect = err == nil && e.count > limit.Ratio*e.in.count
	}
	return nil
}

// meter counts the compressed bytes, and keeps the last two before any zeros.
type meter struct {
	in    *bufio.Reader
	count int64
	tail  uint16
	ended bool
}

func (m *meter) Read(p []byte) (int, error) {
	n, err := m.in.Read(p)
	data := bytes.TrimRight(p[:n], "\x00")
	for _, b := range data[max(0, len(data)-2):] {
		m.tail = m.tail<<8 | uint16(b)
	}
	m.count += int64(n)
	m.ended = errors.Is(err, io.EOF)
	return n, err
}

// xzFooter reports whether the input so far ends as an xz stream does, with "YZ"
// and any padding. The library also takes an end in a block's header for a clean one.
func (m *meter) xzFooter() bool {
	return m.count%4 == 0 && m.tail == 'Y'<<8|'Z'
}

type expander struct {
	codec string
	in    *meter
	out   io.Reader
	limit Limit
	count int64
	err   error
}

func (e *expander) Read(p []byte) (n int, err error) {
	if e.err != nil {
		return 0, e.err
	}
	n, err = e.out.Read(p)
	e.count += int64(n)
	switch {
	case e.limit != Limit{} && e.count > max(e.limit.Bytes, e.limit.Ratio*e.in.count):
		e.err = fmt.Errorf("the %s file %w of %d MiB and %d times its size; if that is no mistake, decompress it first",
			e.codec, ErrLimit, e.limit.Bytes>>20, e.limit.Ratio)
	case err == nil:
	case errors.Is(err, io.EOF) && (e.codec != "xz" || e.in.xzFooter()):
		e.err = io.EOF
	default:
		e.err = e.explain(err)
	}
	return n, e.err
}

func (e *expander) explain(err error) error {
	_, largeDictionary := errors.AsType[*lzma.ErrDictSize](err)
	switch {
	case largeDictionary, errors.Is(err, zstd.ErrWindowSizeExceeded), errors.Is(err, zstd.ErrDecoderSizeExceeded):
		return &Error{e.codec, fmt.Sprintf("needs a window past the limit of %d MiB; decompress it first", maxWindow>>20)}
	case e.in.ended, errors.Is(err, io.ErrUnexpectedEOF):
		return &Error{e.codec, fmt.Sprintf("is cut short: it ends at byte %d", e.in.count)}
	}
	return &Error{e.codec, fmt.Sprintf("is damaged before byte %d: %v", e.in.count, err)}
}
