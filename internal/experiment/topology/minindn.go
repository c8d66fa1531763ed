package topology

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"
)

var (
	confSection = regexp.MustCompile(`^\[\s*(.*?)\s*\]$`)
	confNode    = regexp.MustCompile(`^"?([^\s:="]+)"?\s*(?::(.*))?$`)
	confLink    = regexp.MustCompile(`^"?([^\s:"]+)"?\s*:\s*["']?([^\s:="']+)["']?(\s.*)?$`)
	// Quotes around all of a row's options match nothing, and so are passed over.
	confOption = regexp.MustCompile(`([^\s="']+)(?:\s*=\s*("[^"]*"|'[^']*'|[^\s"']*(?i:\s+[mu]?s\b)?))?`)
)

// miniNDN is what has been read of a file, beside its nodes.
type miniNDN struct {
	links, stations []element
	ignored         map[string]bool
}

// readMiniNDN reads the files of Mini-NDN and Mini-NDN WiFi.
func readMiniNDN(d *draft, text string) (err error) {
	d.emulated = true
	file := miniNDN{ignored: map[string]bool{}}
	section, adHoc := "", false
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
		case "nodes", "switches", "stations", "cars", "accesspoints":
			match := confNode.FindStringSubmatch(row)
			if match == nil {
				return errorAt(line, "expected a node, as in a: _")
			}
			node, err := file.options(line, match[2], false, "cache", "position", "range")
			node.values["id"] = match[1]
			if section == "stations" {
				file.stations = append(file.stations, node)
			}
			if err := cmp.Or(err, d.parseNode(line, node.values)); err != nil {
				return err
			}
		case "links":
			match := confLink.FindStringSubmatch(row)
			if match == nil {
				return errorAt(line, "expected a link, as in a:b delay=10ms")
			}
			link, err := file.options(line, match[3], true, "delay", "cost")
			if err := cmp.Or(err, file.addLink(link, match[1], match[2])); err != nil {
				return err
			}
		case "adhocnetwork":
			adHoc = true
		default:
			file.ignore("[" + section + "]")
		}
	}
	if listed := len(file.links); adHoc {
		if err := file.linkInRange(); err != nil {
			return err
		}
		d.Notef("[adhocNetwork]: made %s, between the stations that start within range of each other", count(len(file.links)-listed, "link"))
	}
	for _, e := range file.links {
		link, err := d.parseTimedLink(e.line, e.values["delay"], "", e.values["cost"])
		link.routeByDelay() // as Mini-NDN does
		if err := cmp.Or(err, d.addLink(e.line, e.values["source"], e.values["target"], link)); err != nil {
			return err
		}
	}
	if len(file.ignored) > 0 {
		d.Notef("ignored %.200s", strings.Join(slices.Sorted(maps.Keys(file.ignored)), ", "))
	}
	if d.sizes {
		d.Notef("cache= gives %s; the other nodes have none", count(len(d.Caches()), "cache"))
	}
	return nil
}

// options keeps those with the wanted keys. Unless it is strict, it ignores words that have no value.
func (f *miniNDN) options(line int, text string, strict bool, wanted ...string) (element, error) {
	e := element{line, map[string]string{}}
	matches := confOption.FindAllStringSubmatch(text, maxColumns+1)
	if len(matches) > maxColumns {
		return e, errorAt(line, "more than the limit of %d options", maxColumns)
	}
	for _, match := range matches {
		switch key, value := strings.ToLower(match[1]), strings.Trim(match[2], `"' `); {
		case key == "_":
		case value == "" && (strict || slices.Contains(wanted, key)):
			return e, errorAt(line, "expected key=value, found %.40q", match[0])
		case !slices.Contains(wanted, key):
			f.ignore(key)
		case e.values[key] != "":
			return e, errorAt(line, "%s is given twice", key)
		default:
			e.values[key] = value
		}
	}
	return e, nil
}

func (f *miniNDN) ignore(name string) {
	if len(f.ignored) < 100 { // more than the note has room for
		f.ignored[name] = true
	}
}

func (f *miniNDN) addLink(link element, a, b string) error {
	link.values["source"], link.values["target"] = a, b
	f.links = append(f.links, link)
	return checkSize(link.line, 0, len(f.links))
}

// linkInRange joins the stations of an ad hoc network, which lists no links. One with no position or range reaches all.
func (f *miniNDN) linkInRange() error {
	type radio struct{ x, y, z, reach float64 }
	radios := make([]radio, len(f.stations))
	for i, station := range f.stations {
		r, v := &radios[i], station.values
		if _, err := fmt.Sscanf(cmp.Or(v["position"], "NaN,0,0")+" "+cmp.Or(v["range"], "Inf"), "%g,%g,%g %g", &r.x, &r.y, &r.z, &r.reach); err != nil {
			return errorAt(station.line, "expected a station's place as in position=10,20,0 range=50")
		}
		for j, other := range radios[:i] {
			if x, y, z := r.x-other.x, r.y-other.y, r.z-other.z; math.Sqrt(x*x+y*y+z*z) > min(r.reach, other.reach) {
				continue
			}
			if err := f.addLink(element{station.line, map[string]string{}}, f.stations[j].values["id"], v["id"]); err != nil {
				return err
			}
		}
	}
	return nil
}
