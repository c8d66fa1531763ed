package topology

import (
	"slices"

	"github.com/utilcache/utilcache/internal/base/printable"
	"github.com/utilcache/utilcache/internal/base/yamlfile"
)

// maxValues leaves room for MaxNodes and maxLinks with every key.
const maxValues = 1_500_000

// scenarioFile keeps numbers as text, for the rules that all formats share.
type scenarioFile struct {
	Name        string `yaml:"name"`
	Description any    `yaml:"description"`
	Nodes       []struct {
		ID     string `yaml:"id" bare:""`
		Label  string `yaml:"label"`
		Role   string `yaml:"role"`
		Cache  string `yaml:"cache"`
		Policy string `yaml:"policy"`
		X      string `yaml:"x"`
		Y      string `yaml:"y"`
		Line   int
	} `yaml:"nodes"`
	Links []struct {
		A      string `yaml:"a"`
		B      string `yaml:"b"`
		Delay  string `yaml:"delay"`
		Weight string `yaml:"weight"`
		Cost   string `yaml:"cost"`
		Line   int
	} `yaml:"links"`
	Paths  [][]yamlfile.Text `yaml:"paths"`
	Events []statedEvent     `yaml:"events"`
}

// readNative reads a scenario in YAML, of which JSON is a subset.
func readNative(d *draft, text string) {
	file := scenarioFile{Name: d.Name}
	if d.err = yamlfile.Decode(yamlfile.Decoder{MaxValues: maxValues, MaxBytes: maxFileMiB << 20}, text, &file); d.err != nil {
		return
	}
	d.Name, d.listedOnce, d.events = file.Name, true, file.Events
	for _, n := range file.Nodes {
		d.line = n.Line
		d.readNode(attributes{"id": n.ID, "label": n.Label, "role": n.Role, "cache": n.Cache, "policy": n.Policy, "x": n.X, "y": n.Y})
	}
	for _, l := range file.Links {
		d.line = l.Line
		d.readEdge(attributes{"source": l.A, "target": l.B, "delay": l.Delay, "weight": l.Weight, "cost": l.Cost})
	}
	if d.options.everywhere() && len(file.Paths) > 0 {
		d.Notef("--roles everywhere: ignored the file's paths")
		return
	}
	lines := map[[2]int]int{}
	for i, hops := range file.Paths {
		path := d.readPath(hops)
		if len(hops) == 0 {
			d.failAt(0, "path %d is empty", i+1)
		}
		if d.err != nil {
			return
		}
		pair := [2]int{path[0], path[len(path)-1]}
		if d.line = hops[0].Line; !d.isRoute(path) {
			d.failf("a path must run from a consumer to a producer, through routers only")
		} else if lines[pair] > 0 {
			d.failf("%q already has a path to %q, on line %d", d.Nodes[pair[0]].ID, d.Nodes[pair[1]].ID, lines[pair])
		}
		lines[pair], d.Paths = d.line, append(d.Paths, path)
	}
}

// checkPolicies comes after the roles, which settle who caches.
func (d *draft) checkPolicies() {
	var own []string
	sites := d.CacheSites()
	for i, node := range d.Nodes {
		if node.Policy == "" {
			continue
		}
		if own = append(own, node.ID); !slices.Contains(sites, i) {
			d.failAt(d.nodeLines[i], "%s %q has a policy, but no cache", node.Role, node.ID)
		}
	}
	if own != nil {
		d.Notef("--policy leaves out %s whose policy the file names: %s", printable.Count(len(own), "node"), printable.FirstFew(own))
	}
}

func (d *draft) readPath(hops []yamlfile.Text) (path []int) {
	visited := map[int]bool{}
	for k, hop := range hops {
		d.line = hop.Line
		path = append(path, d.find(hop.Value))
		if _, linked := d.byEnds[ends(path[max(k-1, 0)], path[k])]; visited[path[k]] {
			d.failf("the path visits %q twice", hop.Value)
		} else if k > 0 && !linked {
			d.failf("the path steps from %q to %q, which have no link", hops[k-1].Value, hop.Value)
		}
		visited[path[k]] = true
	}
	return path
}

func (d *draft) isRoute(path []int) bool {
	last := len(path) - 1
	return d.Nodes[path[0]].Role == Consumer && d.Nodes[path[last]].Role == Producer &&
		!slices.ContainsFunc(path[1:last], func(i int) bool { return d.Nodes[i].Role != Router })
}
