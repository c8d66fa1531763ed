package topology

import (
	"cmp"
	"strconv"
	"strings"
)

// readNDNSim reads the router and link sections of ndnSIM's annotated topology.
func readNDNSim(d *draft, text string) error {
	d.emulated = true
	var section string
	for line, row := range rows(text) {
		if word := strings.ToLower(row); word == "link" || word == "router" && section == "" {
			section = word
			continue
		}
		var err error
		switch c := cells(row); section {
		case "":
			d.skipTitle(line, row)
		case "router": // name, comment, y, x
			node := Node{ID: c[0]}
			err = node.place(line, cell(c, 3), cell(c, 2))
			err = cmp.Or(err, d.addNode(line, node))
		case "link": // two names, bandwidth, metric, delay, queue
			var link statedLink
			link, err = d.parseTimedLink(line, cell(c, 4), cell(c, 3), "")
			err = cmp.Or(err, d.addLink(line, c[0], cell(c, 1), link))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// parseTimedLink is parseLink for the emulators, whose bare numbers are not ms:
// ns-3 takes them as seconds and tc as microseconds.
func (d *draft) parseTimedLink(line int, delay, weight, cost string) (statedLink, error) {
	if bare, err := strconv.ParseFloat(delay, 64); err == nil && bare > 0 {
		return statedLink{}, errorAt(line, "delay %s has no unit; write %[1]sms if that is meant", delay)
	}
	return d.parseLink(line, delay, weight, cost)
}
