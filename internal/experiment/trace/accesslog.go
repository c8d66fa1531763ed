package trace

import (
	"bytes"
	"slices"
	"time"
)

// logEntry is a line in the Common Log Format, which the Combined one extends:
//
//	host ident user [10/Oct/2000:13:55:36 -0700] "GET /a.gif HTTP/1.0" 200 2326
type logEntry struct {
	date, method, target []byte
	size                 int64
}

func parseLogEntry(text []byte) (e logEntry, ok bool) {
	before, rest, ok := bytes.Cut(text, []byte(`] "`))
	open := bytes.LastIndexByte(before, '[')
	if !ok || open < 0 {
		return e, false
	}
	e.date = before[open+1:]
	// Old servers do not escape quotes, so the request ends at the one before the status.
	for end := 0; ; end++ {
		at := bytes.Index(rest[end:], []byte(`" `))
		if at < 0 {
			return e, false
		}
		end += at
		status, after, _ := bytes.Cut(bytes.TrimSpace(rest[end+2:]), []byte(" "))
		if len(status) != 3 || len(bytes.Trim(status, "0123456789")) > 0 {
			continue
		}
		if size, _, _ := bytes.Cut(after, []byte(" ")); len(size) == 0 {
			return e, false
		} else if n, ok := parseAmount(size, false, maxSize); ok {
			e.size = n
		}
		e.method, e.target, _ = bytes.Cut(rest[:end], []byte(" "))
		if at := bytes.LastIndexByte(e.target, ' '); at >= 0 && len(e.target) > at+5 && bytes.EqualFold(e.target[at+1:at+6], []byte("HTTP/")) {
			e.target = e.target[:at]
		}
		e.target = bytes.TrimSpace(e.target)
		return e, true
	}
}

var logDateLayouts = []string{"2/Jan/2006:15:04:05 -0700", "2/Jan/2006:15:04:05", "2/Jan/2006 15:04:05", time.RFC3339}

func parseLogDate(date []byte) (moment, bool) {
	for _, layout := range logDateLayouts {
		if t, err := time.Parse(layout, string(date)); err == nil {
			return momentOf(t), true
		}
	}
	return moment{}, false
}

// isAccessLog wants most of the later lines, since a title may stand above them.
func isAccessLog(head []byte) bool {
	lines, _ := sample(head)
	var others []line
	entries := 0
	for i, l := range lines {
		if _, ok := parseLogEntry(l.text); !ok {
			others = append(others, l)
		} else if i >= (len(lines)-1)/2 {
			entries++
		}
	}
	// A table may have log lines in one of its columns.
	table, _ := usualHeader(others)
	return entries > 0 && 4*entries >= len(lines) && table.header == nil
}

// accessLog reads what a cache could answer: GET and HEAD.
type accessLog struct {
	lineReader
	clock            clock
	date             []byte // many lines share one
	now              moment
	unread, uncached tally
}

func (l *accessLog) sized() bool { return true }

func (l *accessLog) notes() []string {
	return slices.Concat(
		l.unread.notes("lines that are not in the Common or Combined Log Format", "line"),
		l.uncached.notes("requests other than GET and HEAD", "line"),
		l.clock.notes())
}

func (l *accessLog) next() (row, error) {
	for {
		text, err := l.nextLine()
		if err != nil {
			return row{}, err
		}
		e, ok := parseLogEntry(text)
		switch {
		case !ok || !l.setDate(e.date):
			l.unread.add(l.line)
		case len(e.target) == 0 || !bytes.EqualFold(e.method, []byte("GET")) && !bytes.EqualFold(e.method, []byte("HEAD")):
			l.uncached.add(l.line)
		default:
			return row{content: e.target, line: l.line, size: e.size, time: l.clock.steady(l.now), timed: true}, nil
		}
	}
}

func (l *accessLog) setDate(date []byte) bool {
	if len(date) > 0 && bytes.Equal(date, l.date) {
		return true
	}
	now, ok := parseLogDate(date)
	if ok {
		l.now, l.date = now, append(l.date[:0], date...)
	}
	return ok
}
