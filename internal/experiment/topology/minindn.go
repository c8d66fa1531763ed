package topology

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/internal/base/printable"
)

var (
	confSection = regexp.MustCompile(`^\[\s*(.*?)\s*\]$`)
	confNode    = regexp.MustCompile(`^"?([^\s:="]+)"?\s*(?::(.*))?$`)
	confLink    = regexp.MustCompile(`^"?([^\s:"]+)"?\s*:\s*["']?([^\s:="']+)["']?(\s.*)?$`)
	// Quotes around all of a row's options match nothing, and so are passed over.
	confOption = regexp.MustCompile(`([^\s="']+)(?:\s*=\s*("[^"]*"|'[^']*'|[^\s"']*(?i:\s+[mu]?s\b)?))?`)
)

// readMiniNDN reads the files of Mini-NDN and Mini-NDN WiFi.
func readMiniNDN(d *draft, text string) {
	d.emulated, d.routeByDelay = true, true
	var stations []element
	section, adHoc, ignored := "", false, map[string]bool{}
	for row := range d.rows(text) {
		spaced := strings.ReplaceAll(row, ";", " ")
		switch heading, node, link := confSection.FindStringSubmatch(spaced), confNode.FindStringSubmatch(spaced), confLink.FindStringSubmatch(spaced); {
		case row[0] == ';':
		case heading != nil:
			section = strings.ToLower(heading[1])
		case section == "":
			d.skipTitle(d.line, row)
		case section == "adhocnetwork":
			adHoc = true
		case section == "links" && link == nil:
			d.failf("expected a link, as in a:b delay=10ms")
		case section == "links":
			d.readLater(d.confOptions(attributes{"source": link[1], "target": link[2]}, link[3], ignored, "delay", "cost"))
		case !slices.Contains([]string{"nodes", "switches", "stations", "cars", "accesspoints"}, section):
			ignored["["+section+"]"] = true
		case node == nil:
			d.failf("expected a node, as in a: _")
		default:
			values := d.confOptions(attributes{"id": node[1]}, node[2], ignored, "cache", "position", "range")
			if d.readNode(values); section == "stations" {
				stations = append(stations, element{d.line, values})
			}
		}
	}
	if listed := len(d.later); adHoc {
		d.linkInRange(stations)
		d.Notef("[adhocNetwork]: made %s, between the stations that start within range of each other", printable.Count(len(d.later)-listed, "link"))
	}
	if len(ignored) > 0 {
		d.Notef("ignored %.200s", strings.Join(slices.Sorted(maps.Keys(ignored)), ", "))
	}
	if d.sizes {
		d.Notef("cache= gives %s; the other nodes have none", printable.Count(len(d.Caches()), "cache"))
	}
}

// confOptions adds the wanted ones to v. A node, unlike a link, may have words with no value.
func (p *parser) confOptions(v attributes, text string, ignored map[string]bool, wanted ...string) attributes {
	for i, match := range confOption.FindAllStringSubmatch(text, maxColumns+1) {
		switch key, value := strings.ToLower(match[1]), strings.Trim(match[2], `"' `); {
		case i == maxColumns:
			p.failf("more than the limit of %d options", maxColumns)
		case key == "_":
		case value == "" && (v["id"] == "" || slices.Contains(wanted, key)):
			p.failf("expected key=value, found %.40q", match[0])
		case !slices.Contains(wanted, key):
			ignored[key] = true
		case v[key] != "":
			p.failf("%s is given twice", key)
		default:
			v[key] = value
		}
	}
	return v
}

// linkInRange joins the stations of an ad hoc network, which lists no links. One with no position or range reaches all.
func (d *draft) linkInRange(stations []element) {
	radios := make([]struct{ x, y, z, reach float64 }, len(stations))
	for i := 0; i < len(stations) && d.err == nil; i++ {
		r, v := &radios[i], stations[i].values
		d.line = stations[i].line
		if _, err := fmt.Sscanf(cmp.Or(v["position"], "NaN,0,0")+" "+cmp.Or(v["range"], "Inf"), "%g,%g,%g %g", &r.x, &r.y, &r.z, &r.reach); err != nil {
			d.failf("expected a station's place as in position=10,20,0 range=50")
		}
		for j, other := range radios[:i] {
			if x, y, z := r.x-other.x, r.y-other.y, r.z-other.z; !(math.Sqrt(x*x+y*y+z*z) > min(r.reach, other.reach)) {
				d.readLater(attributes{"source": stations[j].values["id"], "target": v["id"]})
			}
		}
	}
}
