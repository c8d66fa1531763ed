package trace

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/internal/base/textfile"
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
			if a, ok := actions[textfile.Fold(pair[i])]; ok {
				codes[pair[3-i]] = a
			}
		}
	}
	return codes
}

// heading returns a title without its unit or its remark in brackets, and the unit or 0.
func heading(cell string) (name string, unit float64) {
	name, remark := textfile.Heading(cell)
	if remark != nil && len(legend(cell)) > 1 {
		return roleNames[opColumn], 0
	}
	for _, word := range remark {
		unit = cmp.Or(unit, units[word])
	}
	for _, measure := range measures {
		if rest, ok := strings.CutPrefix(name, measure); ok && units[strings.TrimPrefix(rest, "in")] > 0 {
			return measure, units[strings.TrimPrefix(rest, "in")]
		}
	}
	return name, unit
}
