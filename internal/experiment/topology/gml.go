package topology

import (
	"errors"
	"html"
	"regexp"
	"strings"
)

var (
	gmlStart = regexp.MustCompile(`(?im)^[ \t]*graph\s*\[`)
	// A token is a comment, a string (perhaps unclosed), a bracket or a word.
	gmlToken = regexp.MustCompile(`^\s*(#.*|"[^"]*"?|\[|\]|[^\s\[\]"]+)`)
	gmlKey   = regexp.MustCompile(`^\pL`)
)

type gmlScanner struct {
	rest string
	line int
}

// next returns the next token, or "" at the end.
func (s *gmlScanner) next() string {
	for {
		match := gmlToken.FindStringSubmatch(s.rest)
		if match == nil {
			return ""
		}
		s.rest = s.rest[len(match[0]):]
		s.line += strings.Count(match[0], "\n")
		if match[1][0] != '#' {
			return match[1]
		}
	}
}

func readGML(d *draft, text string) error {
	start := gmlStart.FindStringIndex(text)
	if start == nil {
		return errors.New(`no line starts with "graph [", so this is not GML`)
	}
	s := gmlScanner{text[start[1]:], 1 + strings.Count(text[:start[1]], "\n")}
	found := map[string][]element{}
	var current element
	for depth := 1; depth > 0; {
		key := strings.ToLower(s.next())
		if key == "]" {
			depth--
			continue
		}
		line, value := s.line, s.next()
		switch {
		case value == "":
			return errorAt(line, "the file ends before its closing ]; is it cut short, or a quote missing?")
		case !gmlKey.MatchString(key) || value == "]":
			return errorAt(line, "expected a key and a value, found %.40q and %.40q", key, value)
		case value == "[":
			if depth++; depth > 2 {
				continue
			}
			current = element{line, map[string]string{}}
			if key == "node" || key == "edge" {
				found[key] = append(found[key], current)
			}
			if err := checkSize(line, len(found["node"]), len(found["edge"])); err != nil {
				return err
			}
		case depth == 2 && known(key):
			if _, twice := current.values[key]; twice && attributes[key] {
				return errorAt(line, "%s is given twice", key)
			}
			current.values[key] = strings.TrimSpace(html.UnescapeString(strings.Trim(value, `"`)))
		}
	}
	if extra := s.next(); extra != "" {
		return errorAt(s.line, "%.40q follows the end of the graph; a file holds one", extra)
	}
	return d.addElements(found["node"], found["edge"])
}
