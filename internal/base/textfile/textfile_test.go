package textfile

import (
	"bytes"
	"compress/gzip"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/klauspost/compress/zstd"
	"golang.org/x/text/encoding/unicode"

	"github.com/utilcache/utilcache/internal/base/compression"
)

func read(file string) (string, error) {
	r, err := NewReader(iotest.OneByteReader(strings.NewReader(file)))
	if err != nil {
		return "", err
	}
	text, err := io.ReadAll(r)
	return string(text), err
}

func zipped(text string) string {
	var buf bytes.Buffer
	w := gzip.NewWriter(&buf)
	_, _ = io.WriteString(w, text)
	w.Close()
	return buf.String()
}

func TestEveryFormReadsAlike(t *testing.T) {
	want := strings.Repeat("one\n\nzwölf 🙂\n", 1000)
	crlf := strings.ReplaceAll(want, "\n", "\r\n")
	utf16 := func(order unicode.Endianness, bom unicode.BOMPolicy) string {
		text, _ := unicode.UTF16(order, bom).NewEncoder().String(crlf)
		return text
	}
	encoder, err := zstd.NewWriter(nil)
	if err != nil {
		t.Fatal(err)
	}
	for name, file := range map[string]string{
		"plain":          want,
		"BOM and CRLF":   "\uFEFF" + crlf,
		"CR":             strings.ReplaceAll(want, "\n", "\r"),
		"UTF-16LE":       utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":       utf16(unicode.BigEndian, unicode.UseBOM),
		"gzipped UTF-16": zipped(utf16(unicode.LittleEndian, unicode.UseBOM)),
		"zstd":           string(encoder.EncodeAll([]byte(crlf), nil)),
	} {
		if got, err := read(file); err != nil || got != want {
			t.Errorf("%s: %.30q, %v", name, got, err)
		}
	}
	if got, err := read(""); err != nil || got != "" {
		t.Errorf("empty: %q, %v", got, err)
	}
}

func TestRefusals(t *testing.T) {
	whole := zipped("one\ntwo\n")
	for file, want := range map[string]string{
		"one\r\nzw\xf6lf\n":  "line 2: byte 0xf6",
		"one\n\n\x00":        "line 3: byte 0x00",
		"o\x00n\x00e\x00":    "UTF-16 with a byte-order mark",
		"one\xc3":            "line 1: byte 0xc3",
		whole[:len(whole)-4]: "the gzip file is cut short",
	} {
		if _, err := read(file); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %q", file, err, want)
		}
	}
}

func TestOpenRefusesAFileThatExpandsWithoutEnd(t *testing.T) {
	usual := compression.DefaultLimit
	compression.DefaultLimit.Bytes = 1 << 20
	t.Cleanup(func() { compression.DefaultLimit = usual })
	file, path := zipped(strings.Repeat(" ", 2<<20)), filepath.Join(t.TempDir(), "blank.gz")
	if err := os.WriteFile(path, []byte(file), 0o600); err != nil {
		t.Fatal(err)
	}
	text, err := Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer text.Close()
	if _, err := io.Copy(io.Discard, text); err == nil || !strings.Contains(err.Error(), "expands past the limit") {
		t.Errorf("the file gave %v", err)
	}
	if streamed, err := read(file); err != nil || len(streamed) != 2<<20 {
		t.Errorf("the stream gave %d bytes, %v", len(streamed), err)
	}
}
