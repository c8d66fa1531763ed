package topology

import (
	"errors"
	"io"
	"maps"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// readNative reads a scenario in YAML, of which JSON is a subset.
func readNative(d *draft, text string) error {
	var document, second yaml.Node
	decoder := yaml.NewDecoder(strings.NewReader(joinSurrogates(text)))
	if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
		return errors.New("the file has no nodes")
	} else if err != nil {
		return yamlError(err)
	}
	if err := decoder.Decode(&second); err == nil && second.Content[0].Tag != "!!null" {
		return errorAt(second.Line, "a second document; a file holds one scenario")
	} else if err != nil && !errors.Is(err, io.EOF) {
		return yamlError(err)
	}
	top, err := fields(document.Content[0], "the scenario", "name", "description", "nodes", "links", "paths")
	if err != nil {
		return err
	}
	if name := top["name"]; name != nil {
		d.Name = name.Value
	}
	if d.options.everywhere() && top["paths"] != nil {
		delete(top, "paths")
		d.Notef("--roles everywhere: ignored the file's paths")
	}
	for _, section := range []struct {
		key string
		add func(*yaml.Node) error
	}{{"nodes", d.nativeNode}, {"links", d.nativeLink}, {"paths", d.nativePaths()}} {
		if err := each(top[section.key], section.key, section.add); err != nil {
			return err
		}
	}
	return nil
}

func yamlError(err error) error {
	if list, ok := errors.AsType[*yaml.TypeError](err); ok {
		return errors.New(list.Errors[0])
	}
	cause := strings.TrimPrefix(err.Error(), "yaml: ")
	// The parser gives no number for a syntax error on the first line.
	if strings.HasPrefix(cause, "found ") || strings.HasPrefix(cause, "did not find ") {
		return errorAt(1, "%s", cause)
	}
	return errors.New(cause)
}

func unalias(n *yaml.Node) *yaml.Node {
	if n.Alias != nil {
		return n.Alias
	}
	return n
}

// fields returns a mapping's values by lower-case key, without the null ones.
// An unknown key is an error, since a misspelt one would silently change results.
func fields(n *yaml.Node, what string, known ...string) (map[string]*yaml.Node, error) {
	if n.Kind != yaml.MappingNode || len(n.Content) > 100 {
		return nil, errorAt(n.Line, "%s must be a mapping with keys among %s", what, strings.Join(known, ", "))
	}
	var raw map[string]yaml.Node
	if err := n.Decode(&raw); err != nil {
		return nil, yamlError(err)
	}
	found := map[string]*yaml.Node{}
	for _, written := range slices.Sorted(maps.Keys(raw)) {
		key, value := strings.ToLower(strings.TrimSpace(written)), raw[written]
		switch {
		case !slices.Contains(known, key):
			return nil, errorAt(value.Line, "unknown key %q in %s; known: %s", written, what, strings.Join(known, ", "))
		case found[key] != nil:
			return nil, errorAt(value.Line, "%s has %q twice", what, key)
		case value.ShortTag() != "!!null":
			found[key] = unalias(&value)
		}
	}
	return found, nil
}

// scalars is fields for a mapping of single values.
func scalars(n *yaml.Node, what string, known ...string) (map[string]string, error) {
	found, err := fields(n, what, known...)
	values := map[string]string{}
	for _, key := range known {
		if value := found[key]; value != nil && value.Kind != yaml.ScalarNode {
			return nil, errorAt(value.Line, "%s must be a single value", key)
		} else if value != nil {
			values[key] = strings.TrimSpace(value.Value)
		}
	}
	return values, err
}

func each(list *yaml.Node, what string, visit func(*yaml.Node) error) error {
	if list == nil {
		return nil
	}
	if list.Kind != yaml.SequenceNode {
		return errorAt(list.Line, "%s must be a list", what)
	}
	for _, item := range list.Content {
		if err := visit(unalias(item)); err != nil {
			return err
		}
	}
	return nil
}

func (d *draft) nativeNode(n *yaml.Node) error {
	if n.Kind == yaml.ScalarNode {
		return d.addNode(n.Line, Node{ID: n.Value})
	}
	values, err := scalars(n, "a node", "id", "label", "role", "cache", "x", "y")
	if err != nil {
		return err
	}
	return d.parseNode(n.Line, values)
}

func (d *draft) nativeLink(n *yaml.Node) error {
	values, err := scalars(n, "a link", "a", "b", "delay", "weight", "cost")
	if err != nil {
		return err
	}
	link, err := d.parseLink(n.Line, values["delay"], values["weight"], values["cost"])
	if err != nil {
		return err
	}
	a, b := values["a"], values["b"]
	if a == "" || b == "" {
		return errorAt(n.Line, "a link needs both its ends, a and b")
	}
	if d.linked(a, b) {
		old := d.Links[d.byEnds[ends(d.byID[a], d.byID[b])]]
		if old.A, old.B = 0, 0; old != link.Link {
			return errorAt(n.Line, "%q and %q are already linked with another delay, weight or cost; a link runs both ways", a, b)
		}
	}
	return d.addLink(n.Line, a, b, link)
}

// nativePaths returns the reader of one path, which remembers the pairs that have one.
func (d *draft) nativePaths() func(*yaml.Node) error {
	pairs := map[[2]int]int{}
	return func(n *yaml.Node) error {
		var path []int
		visited := map[int]bool{}
		err := each(n, "a path", func(hop *yaml.Node) error {
			i, err := d.find(hop.Line, strings.TrimSpace(hop.Value))
			if err != nil {
				return err
			}
			if visited[i] {
				return errorAt(hop.Line, "the path visits %q twice", hop.Value)
			}
			if len(path) > 0 {
				previous := d.Nodes[path[len(path)-1]]
				if !d.linked(previous.ID, d.Nodes[i].ID) {
					return errorAt(hop.Line, "the path steps from %q to %q, which have no link", previous.ID, hop.Value)
				}
				if len(path) > 1 && previous.Role != Router {
					return errorAt(hop.Line, "the path runs through %s %q, but only routers forward", previous.Role, previous.ID)
				}
			}
			visited[i] = true
			path = append(path, i)
			return nil
		})
		if err != nil {
			return err
		}
		if len(path) < 2 || d.Nodes[path[0]].Role != Consumer || d.Nodes[path[len(path)-1]].Role != Producer {
			return errorAt(n.Line, "a path must run from a consumer to a producer")
		}
		pair := [2]int{path[0], path[len(path)-1]}
		if line, ok := pairs[pair]; ok {
			return errorAt(n.Line, "%q already has a path to %q, on line %d", d.Nodes[pair[0]].ID, d.Nodes[pair[1]].ID, line)
		}
		pairs[pair] = n.Line
		d.Paths = append(d.Paths, path)
		return nil
	}
}
