package trace

import (
	"bytes"
	"net/netip"
	"slices"
	"time"

	"github.com/utilcache/utilcache/internal/base/textfile"
)

// logEntry is a line of any kind of access log.
type logEntry struct{ date, host, method, target, status, size []byte }

var space = []byte(" ")

// parseLogEntry reads the Common Log Format, which the Combined one extends, and Amazon S3's:
//
//	[vhost] host ident user [date] "GET /a.gif HTTP/1.0" status bytes
//	owner bucket [date] host requester id operation key "GET /a.gif HTTP/1.0" status error bytes
func parseLogEntry(text []byte) (e logEntry, ok bool) {
	before, rest, _ := bytes.Cut(text, []byte(` "`))
	if at := bytes.Index(text, []byte(`] "`)); at >= 0 && !bytes.Contains(before, []byte(" REST.")) {
		before, rest = text[:at+1], text[at+3:]
	}
	open := bytes.LastIndexByte(before, '[')
	date, between, ok := bytes.Cut(before[open+1:], []byte("]"))
	var buffers [2][8][]byte
	left, s3 := words(buffers[0][:0], before[:max(open, 0)]), words(buffers[1][:0], between)
	if !ok || open < 0 || len(s3) > 0 && (len(s3) != 5 || len(left) == 0) {
		return e, false
	}
	// Old servers do not escape quotes, so the request ends at the one before the status.
	end, after := -1, rest
	for len(e.status) != 3 || len(bytes.Trim(e.status, "0123456789")) > 0 {
		at := bytes.Index(rest[end+1:], []byte(`" `))
		if at < 0 {
			return e, false
		}
		end += 1 + at
		e.status, after, _ = bytes.Cut(bytes.TrimSpace(rest[end+2:]), space)
	}
	e.method, e.target, _ = bytes.Cut(rest[:end], space)
	if at := bytes.LastIndexByte(e.target, ' '); at >= 0 && len(e.target) > at+5 && bytes.EqualFold(e.target[at+1:at+6], []byte("HTTP/")) {
		e.target = e.target[:at]
	}
	if e.date, e.target, e.host = date, bytes.TrimSpace(e.target), virtualHost(left); len(s3) > 0 {
		e.host = left[len(left)-1]
		_, after, _ = bytes.Cut(after, space)
		// One object has several URLs, and a signed one is new each time.
		if bytes.HasSuffix(s3[3], []byte(".OBJECT")) && !bytes.Contains(e.target, []byte("versionId=")) && !bytes.Contains(e.target, []byte("partNumber=")) {
			e.target = s3[4]
		}
	}
	e.size, _, _ = bytes.Cut(after, space)
	return e, len(e.size) > 0
}

// words appends the last of text's words that fit.
func words(to [][]byte, text []byte) [][]byte {
	for word := range bytes.FieldsSeq(text) {
		if len(to) == cap(to) {
			to = slices.Delete(to, 0, 1)
		}
		to = append(to, word)
	}
	return to
}

// virtualHost looks before the client's host, where Apache puts it, and in place of the ident, where lighttpd does.
// A prefix from syslog or grep ends in a colon, and a list of proxies has commas or bare addresses.
func virtualHost(fields [][]byte) []byte {
	ident := slices.IndexFunc(fields, func(f []byte) bool { return string(f) == "-" })
	if ident < 0 {
		ident = len(fields) - 2
	}
	if len(fields) < 3 || ident < 2 && len(fields) > 3 {
		return nil
	}
	host := fields[1]
	if len(fields) > 3 {
		host = fields[ident-2]
	} else if !bytes.Contains(host, []byte(".")) {
		return nil
	}
	if _, err := netip.ParseAddr(string(host)); err == nil || bytes.ContainsAny(host[len(host)-1:], ":,") {
		return nil
	}
	return host
}

var logDateLayouts = []string{"2/Jan/2006:15:04:05 -0700", "2/Jan/2006:15:04:05", "2/Jan/2006 15:04:05", time.RFC3339, time.DateTime, "2006-01-02 15:04"}

// isAccessLog wants most of the later lines, since a title may stand above them.
func isAccessLog(head []byte) bool {
	lines, comments := textfile.Sample(head)
	if slices.ContainsFunc(comments, func(l textfile.Line) bool { return parseFields(l.Text) != nil }) {
		return true
	}
	var others []textfile.Line
	entries := 0
	for i, l := range lines {
		if _, ok := parseLogEntry([]byte(l.Text)); !ok {
			others = append(others, l)
		} else if i >= (len(lines)-1)/2 {
			entries++
		}
	}
	// A table may have log lines in one of its columns.
	table, _ := usualHeader(others, textfile.Separators)
	return entries > 0 && 4*entries >= len(lines) && table.header == nil
}

// accessLog reads what a cache could answer, GET and HEAD, and what changes an object.
type accessLog struct {
	lineReader
	clock            clock
	date, id         []byte // many lines share a date
	now              moment
	unread, uncached tally
}

func (l *accessLog) notes() []string {
	return slices.Concat(
		l.unread.notes("skipped lines that are not in the Common, Combined, W3C or S3 Log Format", "line"),
		l.uncached.notes("skipped requests other than GET and HEAD", "line"),
		l.clock.notes())
}

func (l *accessLog) next() (row, error) {
	for {
		text, err := l.nextLine()
		if err != nil {
			return row{}, err
		}
		parse := parseLogEntry
		if l.w3c != nil {
			parse = l.w3c.parse
		}
		e, ok := parse(text)
		if !ok || !l.setDate(e.date) {
			l.unread.add(l.line)
			continue
		}
		r := row{line: l.line, action: answered(e.status), mutable: true, timed: e.date != nil, sized: l.w3c == nil || l.w3c.size >= 0}
		is := func(method string) bool { return len(e.target) > 0 && bytes.EqualFold(e.method, []byte(method)) }
		if !is("GET") && !is("HEAD") && (e.method != nil || l.w3c == nil) {
			if l.uncached.add(l.line); !bytes.HasPrefix(e.status, []byte("2")) || !is("PUT") && !is("PATCH") && !is("DELETE") {
				continue
			}
			r.action = remove
		}
		if size, ok := parseAmount(e.size, ' ', 1, maxSize); ok {
			r.size = int64(size)
		}
		l.id = appendURL(l.id[:0], e.host, e.target)
		r.content, r.time = l.id, l.clock.steady(l.now)
		return r, nil
	}
}

// answered returns what a read with an HTTP status does.
func answered(status []byte) action {
	if string(status) == "206" {
		return partial
	} else if len(status) == 3 && status[0] == '5' {
		return failed
	}
	return lookup
}

func appendURL(id, host, target []byte) []byte {
	if id = append(id, bytes.ToLower(host)...); len(host) > 0 && target[0] != '/' {
		id = append(id, '/')
	}
	return append(id, target...)
}

func (l *accessLog) setDate(date []byte) bool {
	if date == nil || len(date) > 0 && bytes.Equal(date, l.date) {
		return true
	}
	for _, layout := range logDateLayouts {
		if t, err := time.Parse(layout, string(date)); err == nil {
			l.now, l.date = momentOf(t), append(l.date[:0], date...)
			return true
		}
	}
	return false
}
