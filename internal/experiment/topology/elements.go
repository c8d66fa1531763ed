package topology

import "cmp"

// element is a node or an edge, with its attributes by lower-case name.
type element struct {
	line   int
	values map[string]string
}

// attributes are those that addElements reads, and refuses if they are wrong.
var attributes = map[string]bool{
	"id": true, "label": true, "role": true, "cache": true, "internal": true,
	"x": true, "y": true, "longitude": true, "latitude": true,
	"source": true, "target": true, "delay": true, "latency": true, "weight": true, "cost": true,
}

// geography are the attributes that only delays from distances need.
var geography = map[string]bool{"lon": true, "lng": true, "long": true, "lat": true, "dist": true, "distance": true, "length": true}

func known(attribute string) bool { return attributes[attribute] || geography[attribute] }

// addElements takes the edges last, since a file may list one before its nodes.
func (d *draft) addElements(nodes, edges []element) error {
	for _, node := range nodes {
		v := node.values
		if d.options.coordinates() {
			v["longitude"], v["latitude"] = cmp.Or(v["longitude"], v["lon"], v["lng"], v["long"]), cmp.Or(v["latitude"], v["lat"])
		}
		if cmp.Or(v["latitude"], v["lat"]) != "" {
			d.surface = globe
		}
		v["x"], v["y"] = cmp.Or(v["longitude"], v["x"]), cmp.Or(v["latitude"], v["y"])
		if err := d.parseNode(node.line, v); err != nil {
			return err
		}
		d.external[v["id"]] = v["internal"] == "0"
	}
	for _, edge := range edges {
		if err := d.addEdge(edge); err != nil {
			return err
		}
	}
	return nil
}

func (d *draft) addEdge(edge element) error {
	v := edge.values
	link, err := d.parseLink(edge.line, cmp.Or(v["delay"], v["latency"]), v["weight"], v["cost"])
	if err != nil {
		return err
	}
	link.length = cmp.Or(v["dist"], v["distance"], v["length"])
	return d.addLink(edge.line, v["source"], v["target"], link)
}
