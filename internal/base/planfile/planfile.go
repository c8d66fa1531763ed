// Package planfile reads and writes plans: each node's cache size and contents.
package planfile

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/utilcache/utilcache/internal/base/textfile"
	"github.com/utilcache/utilcache/internal/base/yamlfile"
	"github.com/utilcache/utilcache/ndn"
)

const (
	version     = 1         // of the format
	maxFileSize = 64 << 20  // bytes, as UTF-8 text
	maxValues   = 5_000_000 // more than the names that Write can fit in maxFileSize
)

// MaxCapacity bounds a node's slots.
const MaxCapacity = 1 << 30

// Plan says what each cache of a network holds.
type Plan struct {
	// Origin tells people how the plan was made.
	Origin string
	Nodes  []Node
}

// Node is one cache. Its contents are distinct, and at most Capacity.
type Node struct {
	ID       string     `json:"id" yaml:"id"`
	Capacity int        `json:"capacity" yaml:"capacity"`
	Contents []ndn.Name `json:"contents,omitempty" yaml:"contents,omitempty"`
	// Line is where the node stands in the file that was read.
	Line int `json:"-" yaml:"-"`
}

// Node returns the node with the given id.
func (p *Plan) Node(id string) (Node, error) {
	for _, node := range p.Nodes {
		if node.ID == id {
			return node, nil
		}
	}
	return Node{}, fmt.Errorf("the plan has no node %q", id)
}

// Write writes the plan as JSON if name ends in .json, and otherwise as YAML.
func (p *Plan) Write(w io.Writer, name string) error {
	file := struct {
		Version int    `json:"version" yaml:"version"`
		Origin  string `json:"origin,omitempty" yaml:"origin,omitempty"`
		Nodes   []Node `json:"nodes" yaml:"nodes"`
	}{version, p.Origin, p.Nodes}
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
	if text.Len() > maxFileSize {
		return fmt.Errorf("the plan takes %d MB; at most %d MB can be read back", text.Len()>>20, maxFileSize>>20)
	}
	_, err = text.WriteTo(w)
	return err
}

// Read reads a plan in YAML or JSON.
func Read(path string) (*Plan, error) {
	text, err := textfile.Read(path, maxFileSize>>20)
	if err != nil {
		return nil, err
	}
	plan, err := parse(text)
	return plan, textfile.In(path, err)
}

type writtenNode struct {
	ID       string          `yaml:"id"`
	Capacity *int            `yaml:"capacity"`
	Contents []yamlfile.Text `yaml:"contents"`
	Line     int
}

func parse(text string) (*Plan, error) {
	var file struct {
		Version yamlfile.Text `yaml:"version"`
		Origin  string        `yaml:"origin"`
		Nodes   []writtenNode `yaml:"nodes"`
		Line    int
	}
	err := yamlfile.Decode(yamlfile.Decoder{MaxValues: maxValues, MaxBytes: maxFileSize}, text, &file)
	switch stated := file.Version; {
	case stated.Value != "" && stated.Value != strconv.Itoa(version): // before err, since a later version may well have other keys
		return nil, fmt.Errorf("line %d: the plan has version %.20q; this program reads version %d", stated.Line, stated.Value, version)
	case err != nil:
		return nil, err
	case stated.Value == "" || len(file.Nodes) == 0:
		return nil, fmt.Errorf("line %d: a plan needs \"version: %d\" and a list of nodes", file.Line, version)
	}
	plan, lines := &Plan{Origin: file.Origin}, map[string]int{}
	for _, written := range file.Nodes {
		node, err := parseNode(written)
		if line, twice := lines[node.ID]; twice {
			return nil, fmt.Errorf("line %d: node %q is already on line %d", node.Line, node.ID, line)
		} else if err != nil {
			return nil, err
		}
		lines[node.ID] = node.Line
		plan.Nodes = append(plan.Nodes, node)
	}
	return plan, nil
}

func parseNode(written writtenNode) (Node, error) {
	node := Node{ID: written.ID, Capacity: *cmp.Or(written.Capacity, new(len(written.Contents))), Line: written.Line}
	switch {
	case node.ID == "":
		return node, fmt.Errorf("line %d: a node needs an id", node.Line)
	case node.Capacity < 0 || node.Capacity > MaxCapacity:
		return node, fmt.Errorf("line %d: capacity \"%d\" is not a whole number from 0 to %d", node.Line, node.Capacity, MaxCapacity)
	case len(written.Contents) > node.Capacity:
		return node, fmt.Errorf("line %d: node %q has %d contents but a capacity of %d", node.Line, node.ID, len(written.Contents), node.Capacity)
	}
	seen := map[string]bool{}
	for _, item := range written.Contents {
		name, err := ndn.ParseName(item.Value)
		switch {
		case err != nil:
			return node, fmt.Errorf("line %d: %w", item.Line, err)
		case len(name) == 0:
			return node, fmt.Errorf("line %d: expected a name, such as /video/1", item.Line)
		case seen[string(name)]:
			return node, fmt.Errorf("line %d: %s is listed twice", item.Line, name)
		}
		seen[string(name)] = true
		node.Contents = append(node.Contents, name)
	}
	return node, nil
}
