package topology

import (
	"cmp"
	"encoding/xml"
	"errors"
	"io"
	"maps"
	"strings"
)

// graphMLElement has the parts of a key, a node and an edge.
type graphMLElement struct {
	ID      string    `xml:"id,attr"`
	For     string    `xml:"for,attr"`
	Name    string    `xml:"attr.name,attr"`
	Default string    `xml:"default"`
	Source  string    `xml:"source,attr"`
	Target  string    `xml:"target,attr"`
	Graph   *struct{} `xml:"graph"`
	Data    []struct {
		Key   string `xml:"key,attr"`
		Value string `xml:",chardata"`
	} `xml:"data"`
}

func readGraphML(d *draft, text string) error {
	decoder := xml.NewDecoder(strings.NewReader(text))
	decoder.Entity = xml.HTMLEntity
	// The text is UTF-8 by now, whatever its declaration says.
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }

	names := map[string]string{}
	defaults := map[string]map[string]string{"node": {}, "edge": {}}
	found := map[string][]element{}
	for graphs := 0; ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return d.addElements(found["node"], found["edge"])
		} else if err != nil {
			return err
		}
		start, _ := token.(xml.StartElement)
		line, _ := decoder.InputPos()
		switch start.Name.Local {
		case "key", "node", "edge":
		case "hyperedge":
			return errorAt(line, "hyperedges are not supported")
		case "graph":
			if graphs++; graphs > 1 {
				return errorAt(line, "a second graph; a file holds one")
			}
			continue
		default:
			continue
		}
		var e graphMLElement
		if err := decoder.DecodeElement(&e, &start); err != nil {
			return err
		}
		if e.Graph != nil {
			return errorAt(line, "nested graphs are not supported")
		}
		kind := start.Name.Local
		if kind == "key" {
			name := strings.ToLower(e.Name)
			names[e.ID] = name
			for of, values := range defaults {
				if known(name) && (e.For == of || e.For == "all" || e.For == "") {
					values[name] = strings.TrimSpace(e.Default)
				}
			}
			continue
		}
		values := maps.Clone(defaults[kind])
		for _, data := range e.Data {
			values[cmp.Or(names[data.Key], strings.ToLower(data.Key))] = strings.TrimSpace(data.Value)
		}
		values["id"], values["source"], values["target"] = e.ID, e.Source, e.Target
		found[kind] = append(found[kind], element{line, values})
		if err := checkSize(line, len(found["node"]), len(found["edge"])); err != nil {
			return err
		}
	}
}
