package topology

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"iter"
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
	if strings.Contains(text, "NaN") || strings.Contains(text, "Infinity") {
		text = nonFinite.ReplaceAllStringFunc(text, func(word string) string {
			if word[0] == '"' {
				return word
			}
			return strconv.Quote(word)
		})
	}
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal([]byte(text), new(struct{}))); ok {
		d.failAt(1+strings.Count(text[:max(syntax.Offset-1, 0)], "\n"), "not valid JSON: %w", syntax)
		return
	}
	listed := map[bool]bool{} // by whether the list is of nodes
	for key, list := range d.members(jsonValue{text, 1}) {
		switch nodes := key == "nodes"; {
		case key == "adjacency" || key == "elements":
			d.failf("the key %q is not node-link JSON's; in NetworkX, write the graph with node_link_data", key)
		case !nodes && key != "links" && key != "edges":
		case listed[nodes]:
			d.failf("a second list of %s; a file holds one graph", key)
		case list.text[0] != '[':
			d.failf("%s must be a list, in [ ]", key)
		default:
			for _, item := range d.members(list) {
				listed[nodes] = true
				d.readItem(item, nodes)
			}
		}
	}
	if len(d.Nodes) == 0 {
		d.failAt(0, `the file has no nodes: node-link JSON is an object that lists them under "nodes", at its top level`)
	}
	d.resolvePositions()
}

// jsonValue is valid JSON, with the line on which it starts.
type jsonValue struct {
	text string
	line int
}

// members yields a list's items, or an object's values by lower-case key, until an error.
func (p *parser) members(v jsonValue) iter.Seq2[string, jsonValue] {
	return func(yield func(string, jsonValue) bool) {
		decoder := json.NewDecoder(strings.NewReader(v.text))
		opening, _ := decoder.Token()
		for counted, line := 0, v.line; p.err == nil && decoder.More(); {
			var key string
			if opening == json.Delim('{') {
				token, _ := decoder.Token()
				key, _ = token.(string)
			}
			var raw json.RawMessage
			if p.err = decoder.Decode(&raw); p.err != nil {
				return
			}
			start := int(decoder.InputOffset()) - len(raw)
			counted, line = start, line+strings.Count(v.text[counted:start], "\n")
			if p.line = line; !yield(strings.ToLower(strings.TrimSpace(key)), jsonValue{v.text[start:][:len(raw)], line}) {
				return
			}
		}
	}
}

func (d *draft) readItem(item jsonValue, isNode bool) {
	if item.text[0] != '{' {
		d.failf("a node or a link must be an object, in { }")
	}
	v := attributes{}
	for key, value := range d.members(item) {
		var pos [2]json.RawMessage
		if key == "pos" && json.Unmarshal([]byte(value.text), &pos) == nil {
			v["x"], v["y"] = plainText(string(pos[0])), plainText(string(pos[1]))
		} else if known(key) || key == "name" {
			old := v[key]
			if v[key] = plainText(value.text); old != "" && old != v[key] && key != "x" && key != "y" {
				d.failf("%s is given twice", key)
			}
		}
	}
	if d.line = item.line; !isNode {
		d.readLater(v)
		return
	}
	if _, has := v["id"]; !has {
		v["id"] = cmp.Or(v["name"], strconv.Itoa(len(d.Nodes)))
	}
	if v["x"] == "NaN" || v["longitude"] == "NaN" || v["lon"] == "NaN" { // pandas' empty cell
		v["x"], v["longitude"], v["lon"] = "", "", ""
	}
	v["label"] = cmp.Or(v["label"], v["name"])
	d.readNode(v)
}

// plainText gives a JSON value as other formats would write it. A list is a
// tuple of Python's, as are the nodes of NetworkX's grids.
func plainText(value string) (text string) {
	if json.Unmarshal([]byte(value), &text) == nil {
		return strings.TrimSpace(text)
	}
	var compact bytes.Buffer
	_ = json.Compact(&compact, []byte(value))         // it is valid, or empty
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
