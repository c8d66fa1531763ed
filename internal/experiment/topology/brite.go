package topology

import (
	"regexp"
	"strconv"
	"strings"
)

// The Java BRITE writes "Edges: ( 8 )", and the C++ one "Edges: (8):".
var briteSection = regexp.MustCompile(`(?i)^(nodes|edges)\s*:\s*(?:\(\s*(\d{1,9})\s*\))?[\s:]*$`)

// briteCount compares a section's rows with the number in its heading.
type briteCount struct{ line, announced, found int }

// readBRITE reads the output of the BRITE generator.
func readBRITE(d *draft, text string) error {
	d.surface = plane
	var section string
	counts := map[string]*briteCount{}
	for line, row := range rows(text) {
		row = strings.ReplaceAll(strings.ReplaceAll(row, ";", " "), `"`, "")
		if match := briteSection.FindStringSubmatch(row); match != nil {
			if section = strings.ToLower(match[1]); counts[section] != nil {
				return errorAt(line, "a second section of %s; a file holds one graph", section)
			}
			announced, _ := strconv.Atoi(match[2]) // 0 if there is no number
			counts[section] = &briteCount{line: line, announced: announced}
			continue
		}
		c := strings.Fields(row)
		if section == "" || len(c) == 0 { // the generator's models and their parameters
			continue
		}
		add := d.briteNode
		if section == "edges" {
			add = d.briteEdge
		}
		if err := add(line, c); err != nil {
			return err
		}
		counts[section].found++
	}
	for _, section := range []string{"nodes", "edges"} {
		switch n := counts[section]; {
		case n == nil:
			return errorAt(0, "no line starts a section of %s, as in Nodes: ( 10 ) and Edges: ( 20 ); is the file cut short, or not BRITE's?", section)
		case n.found < n.announced:
			return errorAt(n.line, "%d %s are announced, but %d follow; the file is cut short, or the count wants correcting", n.announced, section, n.found)
		case n.found > n.announced && n.announced > 0:
			d.Notef("line %d announces %d %s: read all %d", n.line, n.announced, section, n.found)
		}
	}
	return nil
}

// briteNode reads id, x and y. The degrees, the AS and the type follow.
func (d *draft) briteNode(line int, c []string) error {
	if len(c) < 3 {
		return errorAt(line, "expected a node's id, x and y, parted by white space; found %.60q", strings.Join(c, " "))
	}
	return d.parseNode(line, map[string]string{"id": c[0], "x": c[1], "y": c[2]})
}

// briteEdge reads id, from, to, length and delay. It wants the bandwidth too,
// which shows that the delay is not cut short.
func (d *draft) briteEdge(line int, c []string) error {
	if len(c) < 6 {
		return errorAt(line, "expected an edge's id, from, to, length, delay and bandwidth; found %.60q; is the file cut short?", strings.Join(c, " "))
	}
	values := map[string]string{"source": c[1], "target": c[2], "length": c[3], "delay": c[4]}
	if delay, _ := strconv.ParseFloat(c[4], 64); delay == -1 { // BRITE's mark for none
		delete(values, "delay")
	}
	return d.addEdge(element{line, values})
}
