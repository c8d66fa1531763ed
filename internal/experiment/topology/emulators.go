package topology

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var (
	confSection = regexp.MustCompile(`^\[\s*(.*?)\s*\]$`)
	confNode    = regexp.MustCompile(`^([^\s:=]+)\s*(:|$)`)
	confLink    = regexp.MustCompile(`^([^\s:]+)\s*:\s*([^\s:=]+)(\s.*)?$`)
	confEquals  = regexp.MustCompile(`\s*=\s*`)
)

// readMiniNDN reads the [nodes], [switches] and [links] of a Mini-NDN file.
func readMiniNDN(d *draft, text string) error {
	var section string
	var links []element
	ignored := map[string]bool{}
	for line, row := range rows(text) {
		if row[0] == ';' {
			continue
		}
		row = strings.ReplaceAll(row, ";", " ")
		if match := confSection.FindStringSubmatch(row); match != nil {
			section = strings.ToLower(match[1])
			continue
		}
		switch section {
		case "":
			d.skipTitle(line, row)
		case "nodes", "switches":
			match := confNode.FindStringSubmatch(row)
			if match == nil {
				return errorAt(line, "expected a node, as in a: _")
			}
			if err := d.addNode(line, Node{ID: match[1]}); err != nil {
				return err
			}
		case "links":
			match := confLink.FindStringSubmatch(row)
			if match == nil {
				return errorAt(line, "expected a link, as in a:b delay=10ms")
			}
			values := map[string]string{"source": match[1], "target": match[2]}
			for option := range strings.FieldsSeq(confEquals.ReplaceAllString(match[3], "=")) {
				key, value, _ := strings.Cut(option, "=")
				switch key = strings.ToLower(key); {
				case value == "" && slices.Contains([]string{"ms", "us", "s"}, key) && values["delay"] != "":
					values["delay"] += key
				case value == "":
					return errorAt(line, "expected key=value, found %q", option)
				case key != "delay" && key != "cost":
					ignored[key] = true
				case values[key] != "":
					return errorAt(line, "%s is given twice", key)
				default:
					values[key] = value
				}
			}
			links = append(links, element{line, values})
			if err := checkSize(line, 0, len(links)); err != nil {
				return err
			}
		default:
			ignored["["+section+"]"] = true
		}
	}
	for _, e := range links {
		link, err := d.parseTimedLink(e.line, e.values["delay"], "", e.values["cost"])
		if err != nil {
			return err
		}
		link.routeByDelay() // as Mini-NDN does
		if err := d.addLink(e.line, e.values["source"], e.values["target"], link); err != nil {
			return err
		}
	}
	if len(ignored) > 0 {
		d.Notef("ignored %.200s", strings.Join(slices.Sorted(maps.Keys(ignored)), ", "))
	}
	return nil
}

// readNDNSim reads the router and link sections of ndnSIM's annotated topology.
func readNDNSim(d *draft, text string) error {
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
