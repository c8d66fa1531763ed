package topology

import (
	"cmp"
	"errors"
	"slices"
	"strconv"
)

// readNodeLink reads NetworkX's node-link JSON, which calls its links "links" or
// "edges". Unlike a scenario, it may have any other keys.
func readNodeLink(d *draft, text string) error {
	r := newJSONReader(text)
	if err := r.check(); err != nil {
		return err
	}
	var nodes, edges []element
	err := r.object("the graph", func(key string) error {
		switch key {
		case "nodes":
			return readElements(r, key, &nodes, MaxNodes)
		case "links", "edges":
			return readElements(r, key, &edges, MaxLinks)
		case "adjacency", "elements":
			return errorAt(r.nextLine(), "the key %q is not node-link JSON's; in NetworkX, write the graph with node_link_data", key)
		}
		return r.skip()
	})
	if err != nil {
		return err
	}
	if len(nodes) == 0 {
		return errors.New(`the file has no nodes: node-link JSON lists them under "nodes", at its top level`)
	}
	for _, edge := range edges {
		v := edge.values
		if v["source"] == "" || v["target"] == "" {
			return errorAt(edge.line, "a link needs both its ends, source and target")
		}
	}
	for i, node := range nodes {
		v := node.values
		v["label"] = cmp.Or(v["label"], v["name"])
		if _, has := v["id"]; !has {
			v["id"] = cmp.Or(v["name"], strconv.Itoa(i))
		}
		if v["x"] == "NaN" || v["longitude"] == "NaN" || v["lon"] == "NaN" { // pandas' empty cell
			v["x"], v["longitude"], v["lon"] = "", "", ""
		}
	}
	if resolvePositions(nodes, edges) {
		d.Notef("took source and target as positions in the list of nodes, from 0")
	}
	return d.addElements(nodes, edges)
}

// readElements reads a list of nodes or links.
func readElements(r *jsonReader, what string, list *[]element, limit int) error {
	if len(*list) > 0 {
		return errorAt(r.nextLine(), "a second list of %s; a file holds one graph", what)
	}
	return r.within('[', what+" must be a list, in [ ]", func() error {
		e := element{r.nextLine(), map[string]string{}}
		if len(*list) == limit {
			return errorAt(e.line, "more than the limit of %d %s", limit, what)
		}
		*list = append(*list, e)
		return r.object("each of the "+what, func(key string) error {
			if !known(key) && key != "name" && key != "pos" {
				return r.skip()
			}
			var value any
			if err := r.decoder.Decode(&value); err != nil {
				return err
			}
			if pos, ok := value.([]any); key == "pos" && ok && len(pos) >= 2 {
				e.values["x"], e.values["y"] = jsonText(pos[0]), jsonText(pos[1])
				return nil
			}
			text := jsonText(value)
			if old := e.values[key]; old != "" && old != text && key != "x" && key != "y" {
				return errorAt(e.line, "%s is given twice", key)
			}
			e.values[key] = text
			return nil
		})
	})
}

// resolvePositions turns ends into ids where they count the nodes from 0, as in
// D3 and NetworkX 1. It does so only if every end is a position and none an id.
func resolvePositions(nodes, edges []element) bool {
	ids := map[string]bool{}
	for _, node := range nodes {
		ids[node.values["id"]] = true
	}
	position := func(end string) int {
		if i, err := strconv.Atoi(end); err == nil && i < len(nodes) && !ids[end] {
			return i
		}
		return -1
	}
	if slices.ContainsFunc(edges, func(e element) bool { return min(position(e.values["source"]), position(e.values["target"])) < 0 }) {
		return false
	}
	for _, edge := range edges {
		for _, end := range []string{"source", "target"} {
			edge.values[end] = nodes[position(edge.values[end])].values["id"]
		}
	}
	return true
}
