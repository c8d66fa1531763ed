package trace

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/utilcache/utilcache/internal/base/compression"
	"github.com/utilcache/utilcache/internal/base/textfile"
	"github.com/utilcache/utilcache/pktgen"
)

// preview returns the start of a stream, without a last line that may be a part of one, and any error that ended it.
func preview(in *bufio.Reader) (head, lines []byte, err error) {
	if head, err = in.Peek(maxLine); errors.Is(err, io.EOF) {
		return head, head, nil
	}
	return head, head[:bytes.LastIndexByte(head, '\n')+1], err
}

func (s *settings) newSource(r io.Reader) (source, error) {
	r, err := compression.NewReader(r, compression.DefaultLimit)
	if err != nil {
		return nil, err
	}
	in := bufio.NewReaderSize(r, maxLine)
	head, lines, err := preview(in)
	binary := binaryFormat(head)
	switch found := cmp.Or(s.format, binary); {
	case err != nil && len(head) < oracleRecord:
		return nil, err
	case found == captureFormat || found == oracleFormat:
		return s.newBinary(found, in, head)
	case binary != "":
		return nil, fmt.Errorf("the file is not text but %s; leave out --trace-format", binary)
	// Logs hold whatever bytes clients sent, so they are not checked as text unless they need decoding.
	case !s.takesForLog(lines) || !bytes.Contains(head, []byte("\n")):
		in = bufio.NewReaderSize(textfile.Decode(in), maxLine)
		head, lines, err = preview(in)
	}
	switch isLog := s.takesForLog(lines); {
	case err != nil:
		return nil, atLine(bytes.Count(head, []byte("\n"))+1, err)
	case isLog && s.named.given() && s.separator == 0 && bytes.Contains(head, []byte(`] "`)):
		return nil, fmt.Errorf("--columns is for the format %s, but this is %s; --trace-format %[1]s reads its words as columns", tableFormat, logFormat)
	case isLog && !s.named.given(), s.format == logFormat:
		return &accessLog{lineReader: lineReader{in: in}}, nil
	}
	rows, comments := textfile.Sample(lines)
	layout, err := s.detectLayout(rows, comments)
	if err == nil {
		layout.dropWords(rows)
	}
	return &table{lineReader: lineReader{in: in}, layout: layout}, err
}

// binaryFormat is empty for what may be text.
func binaryFormat(head []byte) string {
	switch {
	case pktgen.IsCapture(head):
		return captureFormat
	case isOracle(head):
		return oracleFormat
	}
	return ""
}

func (s *settings) newBinary(format string, in *bufio.Reader, head []byte) (source, error) {
	switch {
	case s.named.given(), s.separator != 0:
		return nil, fmt.Errorf("--columns and --separator are for the format %s, but this is %s", tableFormat, format)
	case format == captureFormat:
		frames, err := pktgen.NewCaptureReader(in)
		return &interests{frames: frames, nonces: map[uint64]bool{}}, err
	case len(head) > 0 && !bytes.Contains(head, []byte{0}) && utf8.Valid(head):
		return nil, fmt.Errorf("the file is text, not %s; leave out --trace-format", oracleFormat)
	}
	return &oracle{in: in}, nil
}

func (s *settings) takesForLog(head []byte) bool {
	return (s.format == "" || s.format == logFormat) && isAccessLog(head)
}
