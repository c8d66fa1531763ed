package topology

import (
	"html"
	"regexp"
	"strings"
)

var (
	gmlStart = regexp.MustCompile(`(?im)^[ \t]*graph\s*\[`)
	// After any comments, a token is a string (perhaps unclosed), a bracket, a word or the end.
	gmlToken = regexp.MustCompile(`^(?:\s|#.*)*("[^"]*"?|\[|\]|[^\s\[\]"]*)`)
	gmlKey   = regexp.MustCompile(`^\pL`)
)

func readGML(d *draft, text string) {
	start := gmlStart.FindStringIndex(text)
	if start == nil {
		d.failf(`no line starts with "graph [", so this is not GML`)
		return
	}
	rest, line := text[start[1]:], 1+strings.Count(text[:start[1]], "\n")
	next := func() string {
		match := gmlToken.FindStringSubmatch(rest)
		rest, line = rest[len(match[0]):], line+strings.Count(match[0], "\n")
		return match[1]
	}
	var kind string
	var values attributes
	for depth := 1; depth > 0 && d.err == nil; {
		key := strings.ToLower(next())
		if key == "]" {
			if depth--; depth == 1 && kind == "node" {
				d.readNode(values)
			} else if depth == 1 && kind == "edge" {
				d.readLater(values)
			}
			continue
		}
		switch at, value := line, next(); {
		case value == "":
			d.failAt(at, "the file ends before its closing ]; is it cut short, or a quote missing?")
		case !gmlKey.MatchString(key) || value == "]":
			d.failAt(at, "expected a key and a value, found %.40q and %.40q", key, value)
		case value == "[":
			if depth++; depth == 2 {
				kind, values, d.line = key, attributes{}, at
			}
		case depth == 2 && known(key):
			if _, twice := values[key]; twice && checked[key] {
				d.failAt(at, "%s is given twice", key)
			}
			values[key] = strings.TrimSpace(html.UnescapeString(strings.Trim(value, `"`)))
		}
	}
	if extra := next(); extra != "" {
		d.failAt(line, "%.40q follows the end of the graph; a file holds one", extra)
	}
}
