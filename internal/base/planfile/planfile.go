// Package planfile reads and writes plans: each node's cache size and contents.
package planfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Version is the format that this package reads and writes.
const Version = 1

// Sizes past these are refused.
const (
	MaxFileSize = 64 << 20 // bytes, as UTF-8 text
	MaxCapacity = 1 << 30
)

// Plan says what each cache of a network holds. Name is an encoded NDN name that
// marshals as its URI; the package that defines one stands above this.
type Plan[Name ~[]byte] struct {
	// Origin tells people how the plan was made.
	Origin string
	Nodes  []Node[Name]
}

// Node is one cache. Its contents are distinct, and at most Capacity.
type Node[Name ~[]byte] struct {
	ID       string `json:"id" yaml:"id"`
	Capacity int    `json:"capacity" yaml:"capacity"`
	Contents []Name `json:"contents,omitempty" yaml:"contents,omitempty"`
	// Line is where the node stands in the file that was read.
	Line int `json:"-" yaml:"-"`
}

// Node returns the node with the given id.
func (p *Plan[Name]) Node(id string) (Node[Name], error) {
	for _, node := range p.Nodes {
		if node.ID == id {
			return node, nil
		}
	}
	return Node[Name]{}, fmt.Errorf("the plan has no node %q", id)
}

// Write writes the plan as JSON if name ends in .json, and otherwise as YAML.
func (p *Plan[Name]) Write(w io.Writer, name string) error {
	file := struct {
		Version int          `json:"version" yaml:"version"`
		Origin  string       `json:"origin,omitempty" yaml:"origin,omitempty"`
		Nodes   []Node[Name] `json:"nodes" yaml:"nodes"`
	}{Version, p.Origin, p.Nodes}
	var text bytes.Buffer
	var err error
	if strings.EqualFold(filepath.Ext(name), ".json") {
		enc := json.NewEncoder(&text)
		enc.SetIndent("", "  ")
		err = enc.Encode(file)
	} else {
		enc := yaml.NewEncoder(&text)
		enc.SetIndent(2)
		err = errors.Join(enc.Encode(file), enc.Close())
	}
	if err != nil {
		return err
	}
	if text.Len() > MaxFileSize {
		return fmt.Errorf("the plan takes %d MB; at most %d MB can be read back", text.Len()>>20, MaxFileSize>>20)
	}
	_, err = text.WriteTo(w)
	return err
}
