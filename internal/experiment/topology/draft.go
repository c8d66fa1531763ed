package topology

import (
	"cmp"
	"slices"
)

// draft is a topology being read or generated, with the lines that messages need.
type draft struct {
	Topology
	parser
	options   Options
	nodeLines []int
	stated    []statedLink // beside Links
	byID      map[string]int
	byEnds    map[[2]int]int // into Links
	later     []element
	events    []statedEvent

	external     map[string]bool // by id: the file marks the node as another network's
	routerLevel  bool            // the file is a Rocketfuel router-level map
	emulated     bool            // the file is ndnSIM's or Mini-NDN's, whose hosts are often named for their roles
	routeByDelay bool            // as Mini-NDN does
	listedTwice  bool            // the format has each link from both its ends
	listedOnce   bool            // the format has no parallel links
	measured     bool            // the file gives a delay or a cost
	sizes        bool            // the file gives a cache size
	roles        bool            // the file gives a role
	surface      surface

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

func (p *parser) checkSize(nodes, links int) {
	if nodes > MaxNodes {
		p.failf("more than the limit of %d nodes, consumers and producers included", MaxNodes)
	} else if links > maxLinks {
		p.failf("more than the limit of %d links", maxLinks)
	}
}

func (d *draft) addNode(node Node) {
	if first, ok := d.byID[node.ID]; ok {
		d.failf("node %q is already defined on line %d", node.ID, d.nodeLines[first])
	} else if node.ID == "" {
		d.failf("a node has no id")
	}
	if d.checkSize(len(d.Nodes)+1, 0); d.err == nil {
		node.Label, d.byID[node.ID] = cmp.Or(node.Label, node.ID), len(d.Nodes)
		d.Nodes, d.nodeLines = append(d.Nodes, node), append(d.nodeLines, d.line)
	}
}

// mention adds a node where a file has no list of them, unless it is known.
func (d *draft) mention(node Node) {
	if _, known := d.byID[node.ID]; !known {
		d.addNode(node)
	}
}

func (d *draft) find(id string) int {
	i, ok := d.byID[id]
	if !ok {
		d.failf("unknown node %.60q", id)
	}
	return i
}

func ends(a, b int) [2]int { return [2]int{min(a, b), max(a, b)} }

// addLink joins two nodes by id. Of parallel links it keeps the one that
// routing would take: the lightest, then the fastest.
func (d *draft) addLink(a, b string, link statedLink) {
	if a == "" || b == "" {
		d.failf("a link needs both its ends")
	}
	link.A, link.B = d.find(a), d.find(b)
	switch i, parallel := d.byEnds[ends(link.A, link.B)]; {
	case d.err != nil:
	case link.A == link.B:
		d.selfLoops++
	case !parallel:
		d.byEnds[ends(link.A, link.B)] = len(d.Links)
		d.Links, d.stated = append(d.Links, link.Link), append(d.stated, link)
		d.checkSize(0, len(d.Links))
	default:
		old := d.Links[i]
		same := old.Delay == link.Delay && old.Weight == link.Weight && old.Cost == link.Cost
		if d.listedOnce && !same {
			d.failf("%q and %q are already linked with another delay, weight or cost; a link runs both ways", a, b)
		} else if !d.listedTwice || !same {
			d.merged++
		}
		if link.Weight < old.Weight || link.Weight == old.Weight && link.Delay < old.Delay {
			d.Links[i], d.stated[i] = link.Link, link
		}
	}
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
func (d *draft) checkReach() {
	const remedy = "no node has the role %s; mark one, or let --roles everywhere give every node a consumer and a producer, or name some with --%[1]ss"
	if len(d.WithRole(Consumer)) == 0 {
		d.failAt(0, remedy, Consumer)
	} else if len(d.WithRole(Producer)) == 0 {
		d.failAt(0, remedy, Producer)
	}
	if c, p, cut := d.unreachable(); cut {
		line := d.nodeLines[p]
		if len(d.Neighbours()[c]) == 0 {
			line = d.nodeLines[c]
		}
		d.failAt(line, "producer %q is unreachable from consumer %q: no chain of links and routers joins them", d.Nodes[p].ID, d.Nodes[c].ID)
	}
}

// unreachable finds a pair with no way through routers between them.
func (t *Topology) unreachable() (consumer, producer int, found bool) {
	adjacent, group, producers := t.Neighbours(), t.components(), t.WithRole(Producer)
	served := map[int]bool{} // the groups that reach every producer
	for _, c := range t.WithRole(Consumer) {
		if slices.ContainsFunc(adjacent[c], func(next int) bool { return served[group[next]] }) {
			continue
		}
		reached := map[int]bool{}
		for _, next := range adjacent[c] {
			reached[group[next]] = group[next] != 0
		}
		for _, p := range producers {
			if !slices.ContainsFunc(adjacent[p], func(next int) bool { return next == c || reached[group[next]] }) {
				return c, p, true
			}
		}
		if len(reached) == 1 && group[adjacent[c][0]] != 0 {
			served[group[adjacent[c][0]]] = true
		}
	}
	return 0, 0, false
}
