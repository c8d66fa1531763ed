package topology

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Python writes these bare, which JSON forbids. The pattern also matches strings, to step over them.
var nonFinite = regexp.MustCompile(`"(?:[^"\\]|\\.)*"?|NaN|-?Infinity`)

// readNodeLink reads NetworkX's node-link JSON, which calls its links "links" or
// "edges". Unlike a scenario, it may have any other keys.
func readNodeLink(d *draft, text string) {
	if strings.Count(text, ",") > 2*maxValues { // the decoder keeps every item of a list
		d.failf("more than the limit of %d values, counted by their commas", 2*maxValues)
		return
	}
	if strings.Contains(text, "NaN") || strings.Contains(text, "Infinity") {
		text = nonFinite.ReplaceAllStringFunc(text, func(word string) string {
			if word[0] == '"' {
				return word
			}
			return strconv.Quote(word)
		})
	}
	var file struct {
		Nodes, Links, Edges []json.RawMessage
		Adjacency, Elements json.RawMessage
	}
	err := json.Unmarshal([]byte(text), &file)
	syntax, _ := errors.AsType[*json.SyntaxError](err)
	switch mistyped, _ := errors.AsType[*json.UnmarshalTypeError](err); {
	case syntax != nil:
		d.failAt(1+strings.Count(text[:max(syntax.Offset-1, 0)], "\n"), "not valid JSON: %w", syntax)
	case mistyped != nil && mistyped.Field != "":
		d.failf("%s must be a list, in [ ]", strings.ToLower(mistyped.Field))
	case file.Adjacency != nil || file.Elements != nil:
		d.failf("the keys adjacency and elements are not node-link JSON's; in NetworkX, write the graph with node_link_data")
	case len(file.Nodes) == 0:
		d.failf(`the file has no nodes: node-link JSON is an object that lists them under "nodes", at its top level`)
	case len(file.Edges) > 0 && file.Links != nil:
		d.failf("a second list of links; a file holds one graph")
	}
	d.readItems(text, file.Nodes, func(v attributes) {
		if _, has := v["id"]; !has {
			v["id"] = cmp.Or(v["name"], strconv.Itoa(len(d.Nodes)))
		}
		if v["x"] == "NaN" || v["longitude"] == "NaN" || v["lon"] == "NaN" { // pandas' empty cell
			v["x"], v["longitude"], v["lon"] = "", "", ""
		}
		v["label"] = cmp.Or(v["label"], v["name"])
		d.readNode(v)
	})
	d.readItems(text, append(file.Links, file.Edges...), d.readLater)
	d.resolvePositions()
}

// readItems finds each item's line by looking for it in the text, after the one before.
func (d *draft) readItems(text string, items []json.RawMessage, read func(attributes)) {
	d.line = 1
	for i := 0; i < len(items) && d.err == nil; i++ {
		before, rest, _ := strings.Cut(text, string(items[i]))
		var members map[string]json.RawMessage
		if d.line += strings.Count(before, "\n"); json.Unmarshal(items[i], &members) != nil {
			d.failf("a node or a link must be an object, in { }")
		}
		v := attributes{}
		for _, name := range slices.Sorted(maps.Keys(members)) {
			var pos [2]json.RawMessage
			if key := strings.ToLower(strings.TrimSpace(name)); key == "pos" && json.Unmarshal(members[name], &pos) == nil {
				v["x"], v["y"] = plainText(pos[0]), plainText(pos[1])
			} else if known(key) || key == "name" {
				old := v[key]
				if v[key] = plainText(members[name]); old != "" && old != v[key] && key != "x" && key != "y" {
					d.failf("%s is given twice", key)
				}
			}
		}
		read(v)
		text, d.line = rest, d.line+bytes.Count(items[i], []byte("\n"))
	}
}

// plainText gives a JSON value as other formats would write it. A list is a
// tuple of Python's, as are the nodes of NetworkX's grids.
func plainText(value json.RawMessage) (text string) {
	if json.Unmarshal(value, &text) == nil {
		return strings.TrimSpace(text)
	}
	var compact bytes.Buffer
	_ = json.Compact(&compact, value)                 // it is valid, or empty
	return strings.TrimSuffix(compact.String(), ".0") // to Python, 1.0 and 1 are one node
}

// resolvePositions turns ends into ids where they count the nodes from 0, as in
// D3 and NetworkX 1. It does so only if every end is a position and none an id.
func (d *draft) resolvePositions() {
	at := func(end string) string {
		_, isID := d.byID[end]
		if i, err := strconv.Atoi(end); err == nil && 0 <= i && i < len(d.Nodes) && !isID {
			return d.Nodes[i].ID
		}
		return ""
	}
	if !slices.ContainsFunc(d.later, func(e element) bool { return at(e.values["source"]) == "" || at(e.values["target"]) == "" }) {
		d.Notef("took source and target as positions in the list of nodes, from 0")
		for _, e := range d.later {
			e.values["source"], e.values["target"] = at(e.values["source"]), at(e.values["target"])
		}
	}
}
