package trace

import (
	"bytes"
	"fmt"
	"io"

	"github.com/utilcache/utilcache/internal/base/compression"
	"github.com/utilcache/utilcache/internal/base/textfile"
)

// preview is a stream whose start can be looked at.
type preview struct {
	io.Reader // all of it, with the error that ended head in its place
	head      []byte
	err       error // what ended head early, if not the end of the file
}

type failure struct{ error }

func (f failure) Read([]byte) (int, error) { return 0, f.error }

func newPreview(r io.Reader) preview {
	head, err := io.ReadAll(io.LimitReader(r, 2*maxLine))
	if err != nil {
		r = failure{err}
	}
	return preview{io.MultiReader(bytes.NewReader(head), r), head, err}
}

// lines returns head without a last line that may be a part of one.
func (p preview) lines() []byte {
	if len(p.head) < 2*maxLine && p.err == nil {
		return p.head
	}
	return p.head[:bytes.LastIndexByte(p.head, '\n')+1]
}

func (s *settings) newSource(r io.Reader) (source, error) {
	r, err := compression.NewReader(r, compression.DefaultLimit)
	if err != nil {
		return nil, err
	}
	raw := newPreview(r)
	if raw.err != nil && len(raw.head) < oracleRecord {
		return nil, raw.err
	}
	found := s.format
	if found == detectFormat {
		found = binaryFormat(raw.head)
	}
	switch {
	case found != captureFormat && found != oracleFormat:
		return s.newText(raw)
	case s.named.given(), s.separator != 0:
		return nil, fmt.Errorf("--columns and --separator are for the format %s, but this is %s", tableFormat, found)
	case found == captureFormat:
		return newCapture(raw)
	}
	return newOracle(raw)
}

// binaryFormat returns detectFormat for what may be text.
func binaryFormat(head []byte) format {
	switch {
	case isCapture(head):
		return captureFormat
	case isOracle(head):
		return oracleFormat
	}
	return detectFormat
}

func (s *settings) newText(raw preview) (source, error) {
	// Logs hold whatever bytes clients sent, so they are not checked as text unless they need decoding.
	text := raw
	if !s.takesForLog(raw.lines()) || !bytes.Contains(raw.head, []byte("\n")) {
		text = newPreview(textfile.Decode(raw))
	}
	if text.err != nil {
		return nil, unreadable(raw, text)
	}
	switch isLog := s.takesForLog(text.lines()); {
	case isLog && s.named.given() && s.separator == 0 && bytes.Contains(text.head, []byte(`] "`)):
		return nil, fmt.Errorf("--columns is for the format %s, but this is %s; --trace-format %[1]s reads its words as columns", tableFormat, logFormat)
	case isLog && !s.named.given(), s.format == logFormat:
		return newAccessLog(text), nil
	}
	lines, comments := sample(text.lines())
	layout, err := s.detectLayout(lines, comments)
	if err != nil {
		return nil, err
	}
	layout.dropWords(lines)
	return &table{lineReader: newLineReader(text), layout: layout}, nil
}

func (s *settings) takesForLog(head []byte) bool {
	return (s.format == detectFormat || s.format == logFormat) && isAccessLog(head)
}

// unreadable explains why the start of a file is not text.
func unreadable(raw, text preview) error {
	if found := binaryFormat(raw.head); found != detectFormat {
		return fmt.Errorf("the file is not text but %s; leave out --trace-format", found)
	}
	return atLine(bytes.Count(text.head, []byte("\n"))+1, text.err)
}
