package topology

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/utilcache/utilcache/internal/base/printable"
)

// The papers' links: inside the network, and out to a producer.
const (
	innerDelay     = 2
	producerDelay  = 34
	producerWeight = 1000
)

// keepLargest drops all but the largest component. Every node is still a router.
func (d *draft) keepLargest() {
	group := d.components()
	sizes := make([]int, len(d.Nodes)+1)
	for _, g := range group {
		sizes[g]++
	}
	largest := slices.Index(sizes, slices.Max(sizes))
	if sizes[largest] == len(d.Nodes) {
		return
	}
	all, kept := *d, d.where(func(n Node) bool { return group[d.byID[n.ID]] == largest })
	dropped := d.labels(d.where(func(n Node) bool { return group[d.byID[n.ID]] != largest }))
	d.Nodes, d.nodeLines, d.Links, d.stated, d.byID, d.byEnds = nil, nil, nil, nil, map[string]int{}, map[[2]int]int{}
	for _, i := range kept {
		d.line = all.nodeLines[i]
		d.addNode(all.Nodes[i])
	}
	for _, link := range all.Links {
		if group[link.A] == largest {
			d.addLink(all.Nodes[link.A].ID, all.Nodes[link.B].ID, statedLink{Link: link})
		}
	}
	d.line = 0
	d.Notef("kept the largest component, dropping %s and %s: %s", printable.Count(len(all.Nodes)-len(kept), "node"), printable.Count(len(all.Links)-len(d.Links), "link"), dropped)
}

// settleRoles takes each role from its flag, or else from the file, or else guesses it.
func (d *draft) settleRoles() {
	routers := d.WithRole(Router)
	stated := len(routers) < len(d.Nodes)
	if !stated {
		d.keepLargest()
	}
	switch named := d.named(); {
	case d.options.everywhere():
		d.rolesEverywhere(named, newLink(innerDelay, 1), newLink(producerDelay, producerWeight))
	case stated:
		d.overrideRoles(named, routers)
	default:
		d.guessRoles(named)
	}
}

// overrideRoles takes a role from the nodes that its flag does not name, and from those that only the other flag names.
func (d *draft) overrideRoles(named namedNodes, routers []int) {
	for i, node := range d.Nodes {
		if flagged := named[node.Role]; flagged != nil && !has(flagged, i) || flagged == nil && named.has(i) {
			d.Nodes[i].Role = Router
		}
	}
	d.measured = true // a file that gives roles keeps its links as they are
	adjacent := d.Neighbours()
	for _, role := range []Role{Producer, Consumer} {
		if named[role] != nil {
			d.assign(role, named[role], "", named, adjacent)
		}
	}
	d.Paths = slices.DeleteFunc(d.Paths, func(path []int) bool { return !d.isRoute(path) })
	if !d.sizes {
		d.giveCaches(d.stillRouters(routers), "every router")
	}
}

func has(sorted []int, node int) bool { _, found := slices.BinarySearch(sorted, node); return found }

func (d *draft) stillRouters(nodes []int) []int {
	return slices.DeleteFunc(slices.Clone(nodes), func(i int) bool { return d.Nodes[i].Role != Router })
}

// isLeaf reports whether a node can take a role itself: it need neither forward nor cache.
func (d *draft) isLeaf(i int, adjacent [][]int) bool {
	return len(adjacent[i]) == 1 && len(adjacent[adjacent[i][0]]) > 1 && d.Nodes[i].Cache == 0
}

// assign gives a role to each leaf among the nodes, and a new neighbour with that role to the others.
// The guess says by what rule they were picked, if not by a flag.
func (d *draft) assign(role Role, nodes []int, guess string, named namedNodes, adjacent [][]int) {
	end, added := newLink(innerDelay, 1), 0
	if role == Producer {
		end = newLink(producerDelay, producerWeight)
	}
	for _, i := range nodes {
		switch both := has(named[Consumer], i) && has(named[Producer], i); {
		case d.Nodes[i].Role == role && !both:
		case d.isLeaf(i, adjacent) && !both && (guess == "" || !named.has(i)):
			d.Nodes[i].Role = role
			if link := &d.Links[d.byEnds[ends(i, adjacent[i][0])]]; role == Producer && !d.measured {
				*link = Link{link.A, link.B, producerDelay, producerWeight, producerDelay}
			}
		default:
			d.Nodes[i].Role, added = Router, added+1
			d.attach(role, end, i)
		}
	}
	where := d.labels(nodes)
	if guess != "" {
		where = guess + ", " + where
	}
	if added == len(nodes) {
		where = "added at " + where
	} else if added > 0 {
		where += fmt.Sprintf(" (%d added, at those that must forward)", added)
	}
	switch {
	case guess != "":
		d.Notef("guessed %s: %s; --%ss names others", printable.Count(len(nodes), role.String()), where, role)
	case role == Producer && d.options.Custodians > 0:
		d.Notef("%s by --custodians: %s", printable.Count(len(nodes), role.String()), where)
	default:
		d.Notef("%s by --%ss: %s", printable.Count(len(nodes), role.String()), role, where)
	}
	if role == Producer && !d.measured {
		d.Notef("chose %d ms instead for the links to producers", producerDelay)
	} else if role == Producer && added > 0 {
		d.Notef("chose %d ms for the links to added producers", producerDelay)
	}
}

// rolesEverywhere makes each node of a connected graph of routers a cache, and gives
// it a consumer and a producer by the links given, unless a flag names where those go.
func (d *draft) rolesEverywhere(named namedNodes, toConsumer, toProducer Link) {
	routers, unsized := d.WithRole(Router), 0
	consumers, producers := named.or(Consumer, routers), named.or(Producer, routers)
	if added := len(consumers) + len(producers); len(routers)+added > MaxNodes {
		d.failf("--roles everywhere adds two nodes and two links to each of %d, which makes more than the limit of %d nodes", len(routers), MaxNodes)
	}
	for _, i := range routers {
		if d.Nodes[i].Cache == 0 {
			d.Nodes[i].Cache = defaultCache
			unsized++
		}
	}
	if d.roles {
		d.Notef("--roles everywhere: ignored the file's roles")
	}
	d.Notef("--roles everywhere: %s, with %s %g ms away and %s %g ms away", printable.Count(len(routers), "cache"),
		printable.Count(len(consumers), "consumer"), toConsumer.Delay, printable.Count(len(producers), "producer"), toProducer.Delay)
	if unsized > 0 {
		d.Notef("%s of %d slots by default", printable.Count(unsized, "cache"), defaultCache)
	}
	d.attach(Consumer, toConsumer, consumers...)
	d.attach(Producer, toProducer, producers...)
}

func (d *draft) giveCaches(routers []int, says string) {
	for _, i := range routers {
		d.Nodes[i].Cache = defaultCache
	}
	d.Notef("%s, of %d slots by default: %s", printable.Count(len(routers), "cache"), defaultCache, says)
}

// attach gives each router a new consumer or producer.
func (d *draft) attach(role Role, link Link, routers ...int) {
	for _, router := range routers {
		at := d.Nodes[router]
		node := Node{ID: at.ID + "-" + role.String(), Label: at.Label + " " + role.String(), Role: role, X: at.X, Y: at.Y, Placed: at.Placed}
		// Icarus numbers the producer at node n as 1000+n, and its traces name it so.
		if n, err := strconv.ParseUint(at.ID, 10, 16); err == nil && n < 1000 && role == Producer {
			node.ID = strconv.FormatUint(1000+n, 10)
		}
		for _, taken := d.byID[node.ID]; taken; _, taken = d.byID[node.ID] {
			node.ID += "-" + role.String()
		}
		d.line = d.nodeLines[router]
		d.addNode(node)
		d.addLink(at.ID, node.ID, statedLink{Link: link})
	}
}
