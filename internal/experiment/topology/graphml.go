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

func readGraphML(d *draft, text string) {
	if strings.Count(text, "<") > maxValues { // the decoder keeps each one that is open
		d.failf("more than the limit of %d tags", maxValues)
	}
	decoder := xml.NewDecoder(strings.NewReader(text))
	decoder.Entity = xml.HTMLEntity
	// The text is UTF-8 by now, whatever its declaration says.
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }

	names, defaults := map[string]string{}, map[string]attributes{"node": {}, "edge": {}}
	for graphs := 0; d.err == nil; {
		token, err := decoder.Token()
		start, _ := token.(xml.StartElement)
		kind := start.Name.Local
		d.line, _ = decoder.InputPos()
		var e graphMLElement
		if kind == "key" || kind == "node" || kind == "edge" {
			err = decoder.DecodeElement(&e, &start)
		}
		switch name := strings.ToLower(e.Name); {
		case errors.Is(err, io.EOF):
			return
		case err != nil:
			d.err = err
		case kind == "hyperedge" || e.Graph != nil:
			d.failf("hyperedges and nested graphs are not supported")
		case kind == "graph":
			if graphs++; graphs > 1 {
				d.failf("a second graph; a file holds one")
			}
		case kind == "key":
			names[e.ID] = name
			for of, values := range defaults {
				if known(name) && (e.For == of || e.For == "all" || e.For == "") {
					values[name] = strings.TrimSpace(e.Default)
				}
			}
		case kind == "node" || kind == "edge":
			values := maps.Clone(defaults[kind])
			for _, data := range e.Data {
				values[cmp.Or(names[data.Key], strings.ToLower(data.Key))] = strings.TrimSpace(data.Value)
			}
			if values["id"], values["source"], values["target"] = e.ID, e.Source, e.Target; kind == "node" {
				d.readNode(values)
			} else {
				d.readLater(values)
			}
		}
	}
}
