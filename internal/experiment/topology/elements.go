package topology

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"
)

// attributes are those of a node or an edge, by lower-case name. Every format is read into them; "" is a value left out.
type attributes map[string]string

// element is a node or an edge that is added later than it is read.
type element struct {
	line   int
	values attributes
}

// checked has the attributes that are read: true for those that are refused if they are
// wrong, and false for those that only delays from distances need.
var checked = map[string]bool{
	"id": true, "label": true, "role": true, "cache": true, "policy": true, "internal": true, "x": true, "y": true, "longitude": true, "latitude": true,
	"source": true, "target": true, "delay": true, "latency": true, "weight": true, "cost": true,
	"lon": false, "lng": false, "long": false, "lat": false, "dist": false, "distance": false, "length": false,
}

func known(attribute string) bool { _, ok := checked[attribute]; return ok }

func (d *draft) readNode(v attributes) {
	node := Node{ID: v["id"], Label: v["label"], Policy: strings.ToLower(v["policy"])}
	if d.roles = d.roles || v["role"] != ""; v["role"] != "" && !d.options.everywhere() {
		if node.Role = Role(slices.Index(roleNames, strings.ToLower(v["role"]))); node.Role < 0 {
			d.failf("unknown role %q; known: %s; --roles everywhere ignores a file's roles", v["role"], strings.Join(roleNames, ", "))
			return
		}
	}
	if v["cache"] != "" {
		node.Cache, d.sizes = int(d.whole("cache", v["cache"], MaxCache)), d.sizes || node.Role == Router
	}
	if node.Cache > 0 && node.Role != Router {
		d.failf("%s %q has a cache, but only routers cache; link it to a router that has one", node.Role, node.ID)
	}
	if d.options.coordinates() {
		v["longitude"], v["latitude"] = cmp.Or(v["longitude"], v["lon"], v["lng"], v["long"]), cmp.Or(v["latitude"], v["lat"])
	}
	if cmp.Or(v["latitude"], v["lat"]) != "" {
		d.surface = globe
	}
	if x, y := cmp.Or(v["longitude"], v["x"]), cmp.Or(v["latitude"], v["y"]); x != "" && y != "" {
		node.X, node.Y, node.Placed = d.number("coordinate", x), d.number("coordinate", y), true
	}
	d.external[node.ID] = v["internal"] == "0"
	d.addNode(node)
}

func (d *draft) readEdge(v attributes) {
	delayText, delay, weight := cmp.Or(v["delay"], v["latency"]), float64(innerDelay), 1.0
	if delayText != "" {
		delay = d.measure("delay", delayText, maxDelay)
	}
	if bare, err := strconv.ParseFloat(delayText, 64); d.emulated && err == nil && bare > 0 { // ns-3 takes it as seconds, and tc as microseconds
		d.failf("delay %s has no unit; write %[1]sms if that is meant", delayText)
	}
	if d.routeByDelay {
		weight = max(delay, 1e-6)
	} else if v["weight"] != "" {
		weight = d.amount("weight", v["weight"], math.MaxUint32)
	}
	if weight == 0 { // with which shortest paths could run in circles
		d.failf("weight must be above 0")
	}
	link := statedLink{newLink(delay, weight), d.line, delayText != "", v["cost"] != "", cmp.Or(v["dist"], v["distance"], v["length"])}
	if link.hasCost {
		link.Cost = uint32(d.whole("cost", v["cost"], math.MaxUint32))
	}
	d.measured = d.measured || link.hasDelay || link.hasCost
	d.addLink(v["source"], v["target"], link)
}

// readLater keeps an edge until the end, since a file may list one before its nodes, and from both its ends.
func (d *draft) readLater(v attributes) {
	d.later = append(d.later, element{d.line, v})
	d.checkSize(0, len(d.later)/2)
}
