package topology

import (
	"regexp"
	"strings"

	"github.com/utilcache/utilcache/internal/base/printable"
)

var (
	// uid @location [+] [bb] (degree) [&externals] -> <uid>... {-uid}... =name rN
	cchRouter    = regexp.MustCompile(`^(\d+)\s+@(\S*).*?->([^=]*)=`)
	cchNeighbour = regexp.MustCompile(`^<(\d+)>$`)
	cchExternal  = regexp.MustCompile(`^-\d+\s`)
	numeric      = regexp.MustCompile(`^[-+.]?\d`)
)

// readCCH reads a Rocketfuel router-level map.
func readCCH(d *draft, text string) {
	d.routerLevel, d.listedTwice = true, true
	external := 0
	for row := range d.rows(text) {
		row = strings.ReplaceAll(row, ";", " ")
		switch match := cchRouter.FindStringSubmatch(row); {
		case cchExternal.MatchString(row):
		case match == nil && len(d.Nodes) == 0 && !strings.Contains(row, "->"):
			d.skipTitle(d.line, row)
		case match == nil:
			d.failf("expected a router, as in: 16 @City (2) -> <214> <341> =name r0")
		default:
			d.addNode(Node{ID: match[1], Label: strings.ReplaceAll(match[2], "+", " ") + " " + match[1]})
			for word := range strings.FieldsSeq(match[3]) {
				if neighbour := cchNeighbour.FindStringSubmatch(word); word[0] == '{' {
					external++
				} else if neighbour == nil {
					d.failf("expected a neighbour such as <214>, found %.40q", word)
				} else if d.err == nil {
					d.readLater(attributes{"source": match[1], "target": neighbour[1]})
				}
			}
		}
	}
	if external > 0 {
		d.Notef("dropped %s to other networks", printable.Count(external, "link"))
	}
}

// readIntra reads Rocketfuel's rows of two routers and a number. Only the
// file's name tells whether that is a weight or a latency.
func readIntra(d *draft, text string) {
	name, third, taken := strings.ToLower(d.Name), "weight", "routing weights"
	if d.routeByDelay, d.listedTwice = strings.Contains(name, "latenc"), true; d.routeByDelay {
		third, taken = "delay", "delays in ms, and routed by them"
	}
	if d.routeByDelay == strings.Contains(name, "weight") {
		d.failf(`the third column could be weights or latencies; put just one of the words "weights" and "latencies" in the file's name`)
	}
	d.Notef("took the third column as %s", taken)
	for row := range d.rows(text) {
		switch c := cells(row); {
		case len(d.Nodes) == 0 && (len(c) != 3 || !numeric.MatchString(c[2])):
			d.skipTitle(d.line, row)
		case len(c) != 3 || c[2] == "":
			d.failf("expected two routers and a number, found %.60q", row)
		default:
			for _, id := range c[:2] {
				d.mention(Node{ID: id, Label: strings.ReplaceAll(id, "+", " ")})
			}
			d.readEdge(attributes{"source": c[0], "target": c[1], third: c[2]})
		}
	}
}
