package trace

import (
	"bytes"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/internal/base/textfile"
)

// w3cFields reads the W3C Extended Log File Format, which IIS and CloudFront write. A field that is absent is -1.
type w3cFields struct {
	count, date, time, host, method, path, query, status, size int

	cells          [][]byte
	moment, target []byte
}

// parseFields returns nil unless a comment is a #Fields directive that has a URL.
func parseFields(comment string) *w3cFields {
	list, ok := strings.CutPrefix(strings.ToLower(comment), "fields:")
	names := strings.Fields(list)
	first := func(wanted ...string) (at int) {
		for _, name := range wanted {
			if at = slices.Index(names, name); at >= 0 {
				break
			}
		}
		return at
	}
	f := &w3cFields{
		count: len(names), date: first("date"), time: first("time"), host: first("x-host-header", "cs-host", "cs(host)", "s-sitename"),
		method: first("cs-method"), path: first("cs-uri-stem", "cs-uri-path", "cs-uri"), query: first("cs-uri-query"),
		status: first("sc-status"), size: first("sc-bytes", "bytes"),
	}
	if !ok || f.path < 0 {
		return nil
	}
	return f
}

func (f *w3cFields) parse(text []byte) (e logEntry, ok bool) {
	separator := byte(' ')
	if text = bytes.TrimSpace(text); bytes.IndexByte(text, '\t') >= 0 {
		separator = '\t'
	}
	var err error
	if f.cells, err = textfile.Split(f.cells[:0], text, separator); err != nil || len(f.cells) != f.count {
		return e, false
	}
	cell := func(at int) []byte {
		if at < 0 || string(f.cells[at]) == "-" {
			return nil
		}
		return f.cells[at]
	}
	if f.target = append(f.target[:0], cell(f.path)...); cell(f.query) != nil {
		f.target = append(append(f.target, '?'), cell(f.query)...)
	}
	e = logEntry{host: cell(f.host), method: cell(f.method), target: f.target, status: cell(f.status), size: cell(f.size)}
	if f.date >= 0 && f.time >= 0 {
		f.moment = append(append(append(f.moment[:0], cell(f.date)...), ' '), cell(f.time)...)
		e.date = f.moment
	}
	return e, len(e.target) > 0
}
