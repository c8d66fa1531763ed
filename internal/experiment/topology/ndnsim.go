package topology

import "strings"

// readNDNSim reads the router and link sections of ndnSIM's annotated topology.
func readNDNSim(d *draft, text string) {
	d.emulated = true
	var section string
	for row := range d.rows(text) {
		switch word, c := strings.ToLower(row), cells(row); {
		case word == "link" || word == "router" && section == "":
			section = word
		case section == "router": // name, comment, y, x
			d.readNode(attributes{"id": c[0], "y": cell(c, 2), "x": cell(c, 3)})
		case section == "link": // two names, bandwidth, metric, delay, queue
			d.readEdge(attributes{"source": c[0], "target": cell(c, 1), "weight": cell(c, 3), "delay": cell(c, 4)})
		default:
			d.skipTitle(d.line, row)
		}
	}
}
