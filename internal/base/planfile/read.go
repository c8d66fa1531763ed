package planfile

import (
	"cmp"
	"fmt"
	"io"
	"strconv"

	"github.com/utilcache/utilcache/internal/base/textfile"
	"github.com/utilcache/utilcache/internal/base/yamlfile"
)

// maxValues is more than the names that Write can fit in MaxFileSize.
const maxValues = 5_000_000

// Read reads a plan in YAML or JSON.
func Read[Name ~[]byte](path string, parseName func(string) (Name, error)) (*Plan[Name], error) {
	file, err := textfile.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	plan, err := parse(file, parseName)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return plan, nil
}

type writtenNode struct {
	ID       string          `yaml:"id"`
	Capacity *int            `yaml:"capacity"`
	Contents []yamlfile.Text `yaml:"contents"`
	Line     int
}

func parse[Name ~[]byte](r io.Reader, parseName func(string) (Name, error)) (*Plan[Name], error) {
	text, err := textfile.ReadAll(r, MaxFileSize>>20)
	if err != nil {
		return nil, err
	}
	var file struct {
		Version yamlfile.Text `yaml:"version"`
		Origin  string        `yaml:"origin"`
		Nodes   []writtenNode `yaml:"nodes"`
		Line    int
	}
	err = yamlfile.Decode(yamlfile.Decoder{MaxValues: maxValues, MaxBytes: MaxFileSize}, text, &file)
	switch version := file.Version; {
	case version.Value != "" && version.Value != strconv.Itoa(Version): // before err, since a later version may well have other keys
		return nil, fmt.Errorf("line %d: the plan has version %.20q; this program reads version %d", version.Line, version.Value, Version)
	case err != nil:
		return nil, err
	case version.Value == "" || len(file.Nodes) == 0:
		return nil, fmt.Errorf("line %d: a plan needs \"version: %d\" and a list of nodes", file.Line, Version)
	}
	plan, lines := &Plan[Name]{Origin: file.Origin}, map[string]int{}
	for _, written := range file.Nodes {
		node, err := parseNode(written, parseName)
		if err != nil {
			return nil, err
		}
		if line, ok := lines[node.ID]; ok {
			return nil, fmt.Errorf("line %d: node %q is already on line %d", node.Line, node.ID, line)
		}
		lines[node.ID] = node.Line
		plan.Nodes = append(plan.Nodes, node)
	}
	return plan, nil
}

func parseNode[Name ~[]byte](written writtenNode, parseName func(string) (Name, error)) (Node[Name], error) {
	node := Node[Name]{ID: written.ID, Capacity: *cmp.Or(written.Capacity, new(len(written.Contents))), Line: written.Line}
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
		name, err := parseName(item.Value)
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
