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
func readNodeLink(d *draft, text string) error {
	if strings.Contains(text, "NaN") || strings.Contains(text, "Infinity") {
		text = nonFinite.ReplaceAllStringFunc(text, func(word string) string {
			if word[0] == '"' {
				return word
			}
			return strconv.Quote(word)
		})
	}
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal([]byte(text), new(struct{}))); ok {
		return errorAt(1+strings.Count(text[:max(syntax.Offset-1, 0)], "\n"), "not valid JSON: %w", syntax)
	}
	found := map[bool][]element{} // by whether they are nodes
	for key, list := range (jsonValue{text, 1}).members() {
		switch {
		case key == "adjacency" || key == "elements":
			return errorAt(list.line, "the key %q is not node-link JSON's; in NetworkX, write the graph with node_link_data", key)
		case key != "nodes" && key != "links" && key != "edges":
			continue
		case len(found[key == "nodes"]) > 0:
			return errorAt(list.line, "a second list of %s; a file holds one graph", key)
		case list.text[0] != '[':
			return errorAt(list.line, "%s must be a list, in [ ]", key)
		}
		for _, item := range list.members() {
			e, err := item.element()
			found[key == "nodes"] = append(found[key == "nodes"], e)
			if err := cmp.Or(err, checkSize(e.line, len(found[true]), len(found[false]))); err != nil {
				return err
			}
		}
	}
	nodes, edges := found[true], found[false]
	if len(nodes) == 0 {
		return errors.New(`the file has no nodes: node-link JSON is an object that lists them under "nodes", at its top level`)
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

// jsonValue is valid JSON, with the line on which it starts.
type jsonValue struct {
	text string
	line int
}

// members yields a list's items, or an object's values by lower-case key.
func (v jsonValue) members() iter.Seq2[string, jsonValue] {
	return func(yield func(string, jsonValue) bool) {
		decoder := json.NewDecoder(strings.NewReader(v.text))
		opening, _ := decoder.Token()
		for counted, line := 0, v.line; decoder.More(); {
			var key string
			if opening == json.Delim('{') {
				token, _ := decoder.Token()
				key, _ = token.(string)
			}
			var raw json.RawMessage
			if decoder.Decode(&raw) != nil {
				return
			}
			start := int(decoder.InputOffset()) - len(raw)
			counted, line = start, line+strings.Count(v.text[counted:start], "\n")
			if !yield(strings.ToLower(strings.TrimSpace(key)), jsonValue{v.text[start:][:len(raw)], line}) {
				return
			}
		}
	}
}

func (v jsonValue) element() (element, error) {
	e := element{v.line, map[string]string{}}
	if v.text[0] != '{' {
		return e, errorAt(v.line, "a node or a link must be an object, in { }")
	}
	for key, value := range v.members() {
		if key == "pos" {
			var pos [2]json.RawMessage
			if json.Unmarshal([]byte(value.text), &pos) == nil {
				e.values["x"], e.values["y"] = plainText(string(pos[0])), plainText(string(pos[1]))
			}
		} else if known(key) || key == "name" {
			text := plainText(value.text)
			if old := e.values[key]; old != "" && old != text && key != "x" && key != "y" {
				return e, errorAt(v.line, "%s is given twice", key)
			}
			e.values[key] = text
		}
	}
	return e, nil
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
