package topology

import (
	"regexp"
	"strings"
)

var (
	// uid @location [+] [bb] (degree) [&externals] -> <uid>... {-uid}... =name rN
	cchRouter    = regexp.MustCompile(`^(\d+)\s+@(\S*).*?->([^=]*)=`)
	cchNeighbour = regexp.MustCompile(`^<(\d+)>$`)
	cchExternal  = regexp.MustCompile(`^-\d+\s`)
	numeric      = regexp.MustCompile(`^[-+.]?\d`)
)

// readCCH reads a Rocketfuel router-level map.
func readCCH(d *draft, text string) error {
	d.routerLevel = true
	var edges []element
	listed, external := map[[2]string]bool{}, 0
	for line, row := range rows(text) {
		row = strings.ReplaceAll(row, ";", " ")
		match := cchRouter.FindStringSubmatch(row)
		switch {
		case cchExternal.MatchString(row):
			continue
		case match == nil && len(d.Nodes) == 0 && !strings.Contains(row, "->"):
			d.skipTitle(line, row)
			continue
		case match == nil:
			return errorAt(line, "expected a router, as in: 16 @City (2) -> <214> <341> =name r0")
		}
		id := match[1]
		if err := d.addNode(line, Node{ID: id, Label: strings.ReplaceAll(match[2], "+", " ") + " " + id}); err != nil {
			return err
		}
		for word := range strings.FieldsSeq(match[3]) {
			switch neighbour := cchNeighbour.FindStringSubmatch(word); {
			case strings.HasPrefix(word, "{"):
				external++
			case neighbour == nil:
				return errorAt(line, "expected a neighbour such as <214>, found %q", word)
			case !listed[[2]string{neighbour[1], id}]: // each link is listed at both ends
				listed[[2]string{id, neighbour[1]}] = true
				edges = append(edges, element{line, map[string]string{"source": id, "target": neighbour[1]}})
			}
			if err := checkSize(line, 0, len(edges)); err != nil {
				return err
			}
		}
	}
	if external > 0 {
		d.Notef("dropped %s to other networks", count(external, "link"))
	}
	return d.addElements(nil, edges)
}

// readIntra reads Rocketfuel's rows of two routers and a number. Only the
// file's name tells whether that is a weight or a latency.
func readIntra(d *draft, text string) error {
	name := strings.ToLower(d.Name)
	weights := strings.Contains(name, "weight")
	switch latencies := strings.Contains(name, "latenc"); {
	case weights == latencies:
		return errorAt(0, `the third column could be weights or latencies; put just one of the words "weights" and "latencies" in the file's name`)
	case weights:
		d.Notef("took the third column as routing weights")
	default:
		d.Notef("took the third column as delays in ms, and routed by them")
	}
	listed := map[[2]string]Link{}
	for line, row := range rows(text) {
		c := cells(row)
		if len(d.Nodes) == 0 && (len(c) != 3 || !numeric.MatchString(c[2])) {
			d.skipTitle(line, row)
			continue
		}
		if len(c) != 3 || c[2] == "" {
			return errorAt(line, "expected two routers and a number, found %.60q", row)
		}
		delay, weight := c[2], ""
		if weights {
			delay, weight = weight, delay
		}
		link, err := d.parseLink(line, delay, weight, "")
		if err != nil {
			return err
		}
		if !weights {
			link.routeByDelay()
		}
		for _, id := range c[:2] {
			if err := d.mention(line, Node{ID: id, Label: strings.ReplaceAll(id, "+", " ")}); err != nil {
				return err
			}
		}
		if back, ok := listed[[2]string{c[1], c[0]}]; ok && back == link.Link {
			continue // the same link, from its other end
		}
		listed[[2]string{c[0], c[1]}] = link.Link
		if err := d.addLink(line, c[0], c[1], link); err != nil {
			return err
		}
	}
	return nil
}
