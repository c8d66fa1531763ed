package trace

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// units are what a title may give a time or a size in, in seconds or bytes.
var units = map[string]float64{
	"s": 1, "sec": 1, "secs": 1, "second": 1, "seconds": 1, "min": 60, "minutes": 60, "h": 3600, "hours": 3600, "days": 86400,
	"ms": 1e-3, "msec": 1e-3, "millis": 1e-3, "millisecond": 1e-3, "milliseconds": 1e-3,
	"us": 1e-6, "µs": 1e-6, "μs": 1e-6, "usec": 1e-6, "microsecond": 1e-6, "microseconds": 1e-6, "ns": 1e-9, "nanosecond": 1e-9, "nanoseconds": 1e-9,
	"b": 1, "byte": 1, "bytes": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30,
}

// measures are the titles that may end in a unit.
var measures = slices.Concat(usualTitles[timeColumn], otherTitles[timeColumn], otherTitles[sizeColumn], otherTitles[ttlColumn])

// actions are the operations of memcached, of CacheLib's traces, of HTTP and of disks.
var actions = map[string]action{
	"get": lookup, "gets": lookup, "gat": lookup, "gats": lookup, "getlease": lookup, "read": lookup, "r": lookup, "head": lookup,
	"set": write, "add": write, "replace": write, "cas": write, "append": write, "prepend": write, "incr": write, "decr": write,
	"setlease": write, "write": write, "w": write, "put": write, "post": write, "patch": write, "update": write, "insert": write,
	"delete": remove, "del": remove, "remove": remove, "purge": remove,
}

// twitterTitles are those of Twitter's cache traces, which have no header.
var twitterTitles = []string{"time", "key", "key size", "value size", "client id", "op", "ttl"}

var codeInTitle = regexp.MustCompile(`(\w+) *[:=] *(\w+)`)

// legend returns the codes of operations that a title explains, as in "kind [Write:0, Read:1]".
func legend(cell string) map[string]action {
	codes := map[string]action{}
	for _, pair := range codeInTitle.FindAllStringSubmatch(cell, 64) {
		for i := 1; i <= 2; i++ {
			if a, ok := actions[title(pair[i])]; ok {
				codes[pair[3-i]] = a
			}
		}
	}
	return codes
}

// title drops case, spaces and brackets: "Content ID" is contentid.
func title(cell string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || strings.ContainsRune("_-()[]", r) {
			return -1
		}
		return unicode.ToLower(r)
	}, cell)
}

// heading returns a title without its unit or its remark in brackets, and the unit or 0.
func heading(cell string) (name string, unit float64) {
	name = title(cell)
	// In "item[3]" the brackets are part of an id.
	if at := strings.IndexAny(cell, "(["); at > 0 && len(legend(cell[at:])) > 1 {
		return roleNames[opColumn], 0
	} else if at > 0 && strings.Trim(cell[at:], "([0123456789])") != "" {
		name = title(cell[:at])
		for word := range strings.FieldsFuncSeq(strings.ToLower(cell[at:]), func(r rune) bool { return !unicode.IsLetter(r) }) {
			unit = cmp.Or(unit, units[word])
		}
	}
	for _, measure := range measures {
		if rest, ok := strings.CutPrefix(name, measure); ok && units[strings.TrimPrefix(rest, "in")] > 0 {
			return measure, units[strings.TrimPrefix(rest, "in")]
		}
	}
	return name, unit
}

// titles are a line's cells, for a header: a separator inside or before brackets parts none.
func (l line) titles(separator byte) (titles []string) {
	open := 0
	for _, cell := range l.cells(separator) {
		if last := len(titles) - 1; open > 0 || last >= 0 && separator == ' ' && strings.IndexAny(cell, "([") == 0 {
			titles[last] += string(separator) + cell
		} else {
			titles = append(titles, cell)
		}
		open = max(0, open+strings.Count(cell, "(")+strings.Count(cell, "[")-strings.Count(cell, ")")-strings.Count(cell, "]"))
	}
	if open > 0 {
		return l.cells(separator)
	}
	return titles
}
