package topology

import (
	"slices"

	"github.com/utilcache/utilcache/internal/base/yamlfile"
)

// maxValues leaves room for MaxNodes and MaxLinks with every key.
const maxValues = 1_500_000

// scenarioFile keeps numbers as text, for the rules that all formats share.
type scenarioFile struct {
	Name        string `yaml:"name"`
	Description any    `yaml:"description"`
	Nodes       []struct {
		ID    string `yaml:"id" bare:""`
		Label string `yaml:"label"`
		Role  string `yaml:"role"`
		Cache string `yaml:"cache"`
		X     string `yaml:"x"`
		Y     string `yaml:"y"`
		Line  int
	} `yaml:"nodes"`
	Links []struct {
		A      string `yaml:"a"`
		B      string `yaml:"b"`
		Delay  string `yaml:"delay"`
		Weight string `yaml:"weight"`
		Cost   string `yaml:"cost"`
		Line   int
	} `yaml:"links"`
	Paths [][]yamlfile.Text `yaml:"paths"`
}

// readNative reads a scenario in YAML, of which JSON is a subset.
func readNative(d *draft, text string) error {
	file := scenarioFile{Name: d.Name}
	if err := yamlfile.Decode(yamlfile.Decoder{MaxValues: maxValues, MaxBytes: maxFileMiB << 20}, text, &file); err != nil {
		return err
	}
	d.Name = file.Name
	for _, n := range file.Nodes {
		if err := d.parseNode(n.Line, map[string]string{"id": n.ID, "label": n.Label, "role": n.Role, "cache": n.Cache, "x": n.X, "y": n.Y}); err != nil {
			return err
		}
	}
	for _, l := range file.Links {
		link, err := d.parseLink(l.Line, l.Delay, l.Weight, l.Cost)
		if err != nil {
			return err
		}
		if i, ok := d.link(l.A, l.B); ok && link.Link != (Link{0, 0, d.Links[i].Delay, d.Links[i].Weight, d.Links[i].Cost}) {
			return errorAt(l.Line, "%q and %q are already linked with another delay, weight or cost; a link runs both ways", l.A, l.B)
		}
		if err := d.addLink(l.Line, l.A, l.B, link); err != nil {
			return err
		}
	}
	if d.options.everywhere() && len(file.Paths) > 0 {
		d.Notef("--roles everywhere: ignored the file's paths")
		return nil
	}
	lines := map[[2]int]int{}
	for i, hops := range file.Paths {
		if len(hops) == 0 {
			return errorAt(0, "path %d is empty", i+1)
		}
		path, err := d.parsePath(hops)
		if err != nil {
			return err
		}
		pair := [2]int{path[0], path[len(path)-1]}
		if line, ok := lines[pair]; ok {
			return errorAt(hops[0].Line, "%q already has a path to %q, on line %d", d.Nodes[pair[0]].ID, d.Nodes[pair[1]].ID, line)
		}
		lines[pair], d.Paths = hops[0].Line, append(d.Paths, path)
	}
	return nil
}

func (d *draft) parsePath(hops []yamlfile.Text) (path []int, err error) {
	visited := map[int]bool{}
	for k, hop := range hops {
		i, err := d.find(hop.Line, hop.Value)
		switch _, linked := d.link(hops[max(k-1, 0)].Value, hop.Value); {
		case err != nil:
			return nil, err
		case visited[i]:
			return nil, errorAt(hop.Line, "the path visits %q twice", hop.Value)
		case k > 0 && !linked:
			return nil, errorAt(hop.Line, "the path steps from %q to %q, which have no link", hops[k-1].Value, hop.Value)
		}
		visited[i], path = true, append(path, i)
	}
	if !d.isRoute(path) {
		return nil, errorAt(hops[0].Line, "a path must run from a consumer to a producer, through routers only")
	}
	return path, nil
}

func (d *draft) isRoute(path []int) bool {
	last := len(path) - 1
	return d.Nodes[path[0]].Role == Consumer && d.Nodes[path[last]].Role == Producer &&
		!slices.ContainsFunc(path[1:last], func(i int) bool { return d.Nodes[i].Role != Router })
}
