package topology

import (
	"cmp"
	"fmt"
	"slices"
)

// draft is a topology being read or generated, with the lines that messages need.
type draft struct {
	Topology
	options   Options
	nodeLines []int
	stated    []statedLink // beside Links, until keepLargest drops any
	byID      map[string]int
	byEnds    map[[2]int]int // into Links

	external    map[string]bool // by id: the file marks the node as another network's
	routerLevel bool            // the file is a Rocketfuel router-level map
	emulated    bool            // the file is ndnSIM's or Mini-NDN's, whose hosts are often named for their roles
	measured    bool            // the file gives a delay or a cost
	sizes       bool            // the file gives a cache size
	roles       bool            // the file gives a role
	surface     surface

	merged, selfLoops int // links, for the notes
}

// statedLink is a link with what its file said of it.
type statedLink struct {
	Link
	line              int
	hasDelay, hasCost bool
	length            string // in km; parsed last, so that an odd one bars no file
}

func newDraft(o Options) *draft {
	return &draft{options: o, byID: map[string]int{}, byEnds: map[[2]int]int{}, external: map[string]bool{}}
}

// errorAt names a line of the file; what was generated has line 0.
func errorAt(line int, format string, args ...any) error {
	if line == 0 {
		return fmt.Errorf(format, args...)
	}
	return fmt.Errorf("line %d: %w", line, fmt.Errorf(format, args...))
}

func checkSize(line, nodes, links int) error {
	if nodes > MaxNodes {
		return errorAt(line, "more than the limit of %d nodes, consumers and producers included", MaxNodes)
	}
	if links > MaxLinks {
		return errorAt(line, "more than the limit of %d links", MaxLinks)
	}
	return nil
}

func (d *draft) addNode(line int, node Node) error {
	if node.ID == "" {
		return errorAt(line, "a node has no id")
	}
	if first, ok := d.byID[node.ID]; ok {
		return errorAt(line, "node %q is already defined on line %d", node.ID, d.nodeLines[first])
	}
	if err := checkSize(line, len(d.Nodes)+1, 0); err != nil {
		return err
	}
	node.Label = cmp.Or(node.Label, node.ID)
	d.byID[node.ID] = len(d.Nodes)
	d.Nodes = append(d.Nodes, node)
	d.nodeLines = append(d.nodeLines, line)
	return nil
}

// mention adds a node where a file has no list of them, unless it is known.
func (d *draft) mention(line int, node Node) error {
	if _, known := d.byID[node.ID]; known {
		return nil
	}
	return d.addNode(line, node)
}

func (d *draft) find(line int, id string) (int, error) {
	i, ok := d.byID[id]
	if !ok {
		return 0, errorAt(line, "unknown node %q", id)
	}
	return i, nil
}

func ends(a, b int) [2]int { return [2]int{min(a, b), max(a, b)} }

// link finds the one between two nodes, by id.
func (d *draft) link(a, b string) (index int, ok bool) {
	i, knownA := d.byID[a]
	j, knownB := d.byID[b]
	index, ok = d.byEnds[ends(i, j)]
	return index, knownA && knownB && ok
}

// addLink joins two nodes by id. Of parallel links it keeps the one that
// routing would take: the lightest, then the fastest.
func (d *draft) addLink(line int, a, b string, link statedLink) (err error) {
	if a == "" || b == "" {
		return errorAt(line, "a link needs both its ends")
	}
	if link.A, err = d.find(line, a); err != nil {
		return err
	}
	if link.B, err = d.find(line, b); err != nil {
		return err
	}
	i, parallel := d.byEnds[ends(link.A, link.B)]
	switch {
	case link.A == link.B:
		d.selfLoops++
	case parallel:
		d.merged++
		if old := d.Links[i]; link.Weight < old.Weight || link.Weight == old.Weight && link.Delay < old.Delay {
			d.Links[i], d.stated[i] = link.Link, link
		}
	default:
		d.byEnds[ends(link.A, link.B)] = len(d.Links)
		d.Links, d.stated = append(d.Links, link.Link), append(d.stated, link)
	}
	return checkSize(line, 0, len(d.Links))
}

// components numbers the groups of routers that reach each other, from 1, and
// returns each node's group: 0 for a consumer or a producer.
func (t *Topology) components() []int {
	adjacent := t.Neighbours()
	group := make([]int, len(t.Nodes))
	groups := 0
	for _, start := range t.WithRole(Router) {
		if group[start] != 0 {
			continue
		}
		groups++
		group[start] = groups
		for queue := []int{start}; len(queue) > 0; queue = queue[1:] {
			for _, next := range adjacent[queue[0]] {
				if group[next] == 0 && t.Nodes[next].Role == Router {
					group[next] = groups
					queue = append(queue, next)
				}
			}
		}
	}
	return group
}

// checkReach requires a way through routers from every consumer to every producer.
func (d *draft) checkReach() error {
	consumers, producers := d.WithRole(Consumer), d.WithRole(Producer)
	const remedy = "no node has the role %s; mark one, or let --roles everywhere give every node a consumer and a producer, or name some with --%[1]ss"
	if len(consumers) == 0 {
		return fmt.Errorf(remedy, Consumer)
	}
	if len(producers) == 0 {
		return fmt.Errorf(remedy, Producer)
	}
	adjacent, group := d.Neighbours(), d.components()
	served := map[int]bool{} // the groups that reach every producer
	for _, c := range consumers {
		if slices.ContainsFunc(adjacent[c], func(next int) bool { return served[group[next]] }) {
			continue
		}
		reached := map[int]bool{}
		for _, next := range adjacent[c] {
			reached[group[next]] = group[next] != 0
		}
		for _, p := range producers {
			if !slices.ContainsFunc(adjacent[p], func(next int) bool { return next == c || reached[group[next]] }) {
				line := d.nodeLines[p]
				if len(adjacent[c]) == 0 {
					line = d.nodeLines[c]
				}
				return errorAt(line, "producer %q is unreachable from consumer %q: no chain of links and routers joins them", d.Nodes[p].ID, d.Nodes[c].ID)
			}
		}
		if len(reached) == 1 && group[adjacent[c][0]] != 0 {
			served[group[adjacent[c][0]]] = true
		}
	}
	return nil
}
