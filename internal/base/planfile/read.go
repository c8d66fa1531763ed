package planfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/utilcache/utilcache/internal/base/textfile"
)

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

// parse walks the document itself, since decoding into structs loses the lines.
func parse[Name ~[]byte](r io.Reader, parseName func(string) (Name, error)) (*Plan[Name], error) {
	text, err := io.ReadAll(io.LimitReader(r, MaxFileSize+1))
	if err != nil {
		return nil, err
	}
	if len(text) > MaxFileSize {
		return nil, fmt.Errorf("a plan takes at most %d MB", MaxFileSize>>20)
	}
	var document, second yaml.Node
	dec := yaml.NewDecoder(bytes.NewReader(text))
	if err := dec.Decode(&document); errors.Is(err, io.EOF) {
		return nil, errors.New("the plan is empty")
	} else if err != nil {
		return nil, err
	}
	if err := dec.Decode(&second); !errors.Is(err, io.EOF) {
		return nil, errors.Join(errors.New("more text follows the plan"), err)
	}
	top, err := fields(document.Content[0], "version", "origin", "nodes")
	// A later version may well have other keys, so it is reported first.
	if v := top["version"]; v != nil && v.Value != strconv.Itoa(Version) {
		return nil, errorAt(v, "the plan has version %q; this program reads version %d", v.Value, Version)
	}
	if err != nil {
		return nil, err
	}
	if top["version"] == nil || top["nodes"] == nil || top["nodes"].Kind != yaml.SequenceNode || len(top["nodes"].Content) == 0 {
		return nil, errorAt(document.Content[0], "a plan needs \"version: %d\" and a list of nodes", Version)
	}
	plan := &Plan[Name]{}
	if origin := top["origin"]; origin != nil {
		plan.Origin = origin.Value
	}
	lines := map[string]int{}
	for _, item := range top["nodes"].Content {
		node, err := parseNode(item, parseName)
		if err != nil {
			return nil, err
		}
		if line, ok := lines[node.ID]; ok {
			return nil, errorAt(item, "node %q is already on line %d", node.ID, line)
		}
		lines[node.ID] = node.Line
		plan.Nodes = append(plan.Nodes, node)
	}
	return plan, nil
}

func parseNode[Name ~[]byte](item *yaml.Node, parseName func(string) (Name, error)) (node Node[Name], err error) {
	f, err := fields(item, "id", "capacity", "contents")
	if err != nil {
		return node, err
	}
	if f["id"] == nil || strings.TrimSpace(f["id"].Value) == "" {
		return node, errorAt(item, "a node needs an id")
	}
	node = Node[Name]{ID: strings.TrimSpace(f["id"].Value), Line: item.Line}
	if list := f["contents"]; list != nil {
		if node.Contents, err = parseNames(list, parseName); err != nil {
			return node, err
		}
	}
	node.Capacity = len(node.Contents)
	if size := f["capacity"]; size != nil {
		node.Capacity, err = strconv.Atoi(strings.TrimSpace(size.Value))
		if err != nil || node.Capacity < 0 || node.Capacity > MaxCapacity {
			return node, errorAt(size, "capacity %q is not a whole number from 0 to %d", size.Value, MaxCapacity)
		}
	}
	if len(node.Contents) > node.Capacity {
		return node, errorAt(item, "node %q has %d contents but a capacity of %d", node.ID, len(node.Contents), node.Capacity)
	}
	return node, nil
}

func parseNames[Name ~[]byte](list *yaml.Node, parseName func(string) (Name, error)) ([]Name, error) {
	if list.Kind != yaml.SequenceNode {
		return nil, errorAt(list, "contents is a list of names, such as [/video/1, /video/2]")
	}
	var names []Name
	seen := map[string]bool{}
	for _, item := range list.Content {
		name, err := parseName(strings.TrimSpace(item.Value))
		switch {
		case item.Kind != yaml.ScalarNode || err == nil && len(name) == 0:
			return nil, errorAt(item, "expected a name, such as /video/1")
		case err != nil:
			return nil, errorAt(item, "%w", err)
		case seen[string(name)]:
			return nil, errorAt(item, "%s is listed twice", name)
		}
		seen[string(name)] = true
		names = append(names, name)
	}
	return names, nil
}

// fields returns a mapping's values by key, less the null ones, even with an error.
func fields(mapping *yaml.Node, keys ...string) (found map[string]*yaml.Node, err error) {
	if mapping.Kind != yaml.MappingNode {
		return nil, errorAt(mapping, "expected the keys %s", strings.Join(keys, ", "))
	}
	found = map[string]*yaml.Node{}
	for pair := range slices.Chunk(mapping.Content, 2) {
		key := strings.ToLower(strings.TrimSpace(pair[0].Value))
		switch {
		case !slices.Contains(keys, key):
			err = errorAt(pair[0], "unknown key %q; the keys here are %s", pair[0].Value, strings.Join(keys, ", "))
		case found[key] != nil:
			err = errorAt(pair[0], "%s is given twice", key)
		case pair[1].Kind == yaml.AliasNode:
			err = errorAt(pair[1], "a plan takes no YAML aliases; write %s out", key)
		case pair[1].Tag != "!!null":
			found[key] = pair[1]
		}
	}
	return found, err
}

func errorAt(at *yaml.Node, format string, args ...any) error {
	return fmt.Errorf("line %d: %w", at.Line, fmt.Errorf(format, args...))
}
