package topology

import (
	"regexp"
	"strconv"
	"strings"
)

// The Java BRITE writes "Edges: ( 8 )", and the C++ one "Edges: (8):".
var briteSection = regexp.MustCompile(`(?i)^(nodes|edges)\s*:\s*(?:\(\s*(\d{1,9})\s*\))?[\s:]*$`)

// readBRITE reads the output of the BRITE generator.
func readBRITE(d *draft, text string) {
	d.surface = plane
	var section string
	lines, announced, found := map[string]int{}, map[string]int{}, map[string]int{}
	for row := range d.rows(text) {
		row = strings.ReplaceAll(strings.ReplaceAll(row, ";", " "), `"`, "")
		switch match, c := briteSection.FindStringSubmatch(row), strings.Fields(row); {
		case match != nil:
			if section = strings.ToLower(match[1]); lines[section] > 0 {
				d.failf("a second section of %s; a file holds one graph", section)
			}
			lines[section] = d.line
			announced[section], _ = strconv.Atoi(match[2]) // 0 if there is no number
		case section == "" || len(c) == 0: // the generator's models and their parameters
		case section == "nodes" && len(c) < 3:
			d.failf("expected a node's id, x and y, parted by white space; found %.60q", row)
		case section == "nodes":
			found[section]++
			d.readNode(attributes{"id": c[0], "x": c[1], "y": c[2]})
		case len(c) < 6: // the bandwidth shows that the delay is whole
			d.failf("expected an edge's id, from, to, length, delay and bandwidth; found %.60q; is the file cut short?", row)
		default:
			if delay, _ := strconv.ParseFloat(c[4], 64); delay == -1 { // BRITE's mark for none
				c[4] = ""
			}
			found[section]++
			d.readEdge(attributes{"source": c[1], "target": c[2], "length": c[3], "delay": c[4]})
		}
	}
	for _, s := range []string{"nodes", "edges"} {
		switch {
		case lines[s] == 0:
			d.failAt(0, "no line starts a section of %s, as in Nodes: ( 10 ) and Edges: ( 20 ); is the file cut short, or not BRITE's?", s)
		case found[s] < announced[s]:
			d.failAt(lines[s], "%d %s are announced, but %d follow; the file is cut short, or the count wants correcting", announced[s], s, found[s])
		case found[s] > announced[s] && announced[s] > 0:
			d.Notef("line %d announces %d %s: read all %d", lines[s], announced[s], s, found[s])
		}
	}
}
