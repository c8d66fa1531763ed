package pktgen

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"

	"github.com/utilcache/utilcache/ndn"
)

// traceHeaders are the words that, alone on the first line, title the column.
var traceHeaders = []string{"id", "name", "content", "content_id", "key", "object", "request"}

// Trace streams requests from UTF-8 text, one a line. A line that starts with /
// or ndn: is a whole name; any other is an id, which becomes one component after
// prefix. Blank lines, # comments and a column title such as "id" are skipped.
func Trace(prefix ndn.Name, text io.Reader) Workload {
	lines := bufio.NewReaderSize(text, 64<<10)
	number, first := 0, true
	return func(dst ndn.Name) (ndn.Name, error) {
		for {
			number++
			// Unlike a Scanner, this does not pass off a line that an error cut short as whole.
			line, err := lines.ReadSlice('\n')
			if errors.Is(err, bufio.ErrBufferFull) {
				return nil, fmt.Errorf("line %d is too long for a name", number)
			} else if err != nil && (!errors.Is(err, io.EOF) || len(line) == 0) {
				return nil, err
			}
			line = unquote(bytes.TrimSpace(bytes.TrimPrefix(line, []byte("\uFEFF"))))
			if len(line) == 0 || line[0] == '#' {
				continue
			}
			if first {
				first = false
				if slices.Contains(traceHeaders, strings.ToLower(string(line))) {
					continue
				}
			}
			if dst, err = appendRequest(dst, prefix, line); err != nil {
				return nil, fmt.Errorf("line %d: %w", number, err)
			}
			return dst, nil
		}
	}
}

func unquote(line []byte) []byte {
	if len(line) >= 2 && line[0] == '"' && bytes.IndexByte(line[1:], '"') == len(line)-2 {
		return line[1 : len(line)-1]
	}
	return line
}

func splitsColumns(r rune) bool {
	return r == ',' || r == ';' || r == '"' || unicode.IsSpace(r) || unicode.IsControl(r)
}

func appendRequest(dst, prefix ndn.Name, line []byte) (ndn.Name, error) {
	if bytes.ContainsFunc(line, splitsColumns) {
		return nil, fmt.Errorf("%.60q is not one name or id; keep a single column, and percent-encode spaces, commas and semicolons", line)
	}
	if line[0] != '/' && !bytes.HasPrefix(line, []byte("ndn:")) {
		return ndn.AppendComponent(append(dst, prefix...), ndn.Generic, line), nil
	}
	if name, ok := appendPlain(dst, line); ok {
		return name, nil
	}
	name, err := ndn.ParseName(string(line))
	if err == nil && len(name) == 0 {
		err = errors.New("an Interest's name needs at least one component")
	}
	return append(dst, name...), err
}

// appendPlain is the fast path, for a name with nothing to decode. It does not allocate.
func appendPlain(dst ndn.Name, uri []byte) (ndn.Name, bool) {
	if uri[0] != '/' || bytes.ContainsAny(uri, "%=") {
		return nil, false
	}
	for more, rest := true, uri[1:]; more; {
		var component []byte
		if component, rest, more = bytes.Cut(rest, []byte("/")); len(component) == 0 || component[0] == '.' {
			return nil, false
		}
		dst = ndn.AppendComponent(dst, ndn.Generic, component)
	}
	return dst, true
}
