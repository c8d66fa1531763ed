package topology

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// The papers' links: inside the network, and out to a producer.
const (
	innerDelay     = 2
	producerDelay  = 34
	producerWeight = 1000
)

// The papers' thresholds for a Rocketfuel router-level map.
const (
	hubDegree   = 5
	cacheDegree = 6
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
	nodes, lines, links := d.Nodes, d.nodeLines, d.Links
	d.Nodes, d.nodeLines, d.Links = nil, nil, nil
	clear(d.byID)
	clear(d.byEnds)
	var dropped []string
	for i, node := range nodes {
		if group[i] != largest {
			dropped = append(dropped, node.Label)
			continue
		}
		d.byID[node.ID] = len(d.Nodes)
		d.Nodes, d.nodeLines = append(d.Nodes, node), append(d.nodeLines, lines[i])
	}
	for _, link := range links {
		if group[link.A] == largest {
			link.A, link.B = d.byID[nodes[link.A].ID], d.byID[nodes[link.B].ID]
			d.byEnds[ends(link.A, link.B)] = len(d.Links)
			d.Links = append(d.Links, link)
		}
	}
	d.Notef("kept the largest component, dropping %s and %s: %s", count(len(dropped), "node"), count(len(links)-len(d.Links), "link"), FirstFew(dropped))
}

// FirstFew quotes the start of a list of names, for a note.
func FirstFew(names []string) string {
	const shown = 5
	if len(names) > shown {
		return fmt.Sprintf("%q and more", names[:shown])
	}
	return fmt.Sprintf("%q", names)
}

// rule picks nodes for a role. Of a list of rules, the first that picks any applies.
type rule struct {
	says  string
	picks func(node int) bool
}

func firstRule(nodes []int, rules ...rule) (picked []int, says string) {
	for _, r := range rules {
		if picked = slices.DeleteFunc(slices.Clone(nodes), func(i int) bool { return !r.picks(i) }); len(picked) > 0 {
			return picked, r.says
		}
	}
	return nodes, "every router"
}

// deriveRoles chooses producers, consumers and caches in a connected graph of
// routers. The rules give the papers' GEANT, Tiscali and WIDE scenarios.
func (d *draft) deriveRoles() error {
	adjacent, all := d.Neighbours(), d.WithRole(Router)
	degree := func(i int) int { return len(adjacent[i]) }
	leaf := func(i int) bool { return degree(i) == 1 && degree(adjacent[i][0]) > 1 && d.Nodes[i].Cache == 0 }
	named := func(i int, role Role) bool {
		return strings.HasPrefix(strings.ToLower(d.Nodes[i].Label), role.String())
	}
	// A leaf takes the role itself; any other node must go on forwarding, so it gets a new neighbour.
	assign := func(role Role, nodes []int, says string, end Link) error {
		added := 0
		for _, i := range nodes {
			if !leaf(i) {
				added++
				if err := d.attach(i, role, end); err != nil {
					return err
				}
				continue
			}
			d.Nodes[i].Role = role
			if link := &d.Links[d.byEnds[ends(i, adjacent[i][0])]]; role == Producer && !d.measured {
				*link = Link{link.A, link.B, producerDelay, producerWeight, producerDelay}
			}
		}
		switch added {
		case 0:
			d.Notef("%s: %s", count(len(nodes), role.String()), says)
		case len(nodes):
			d.Notef("%s: added at %s", count(added, role.String()), says)
		default:
			d.Notef("%s: %s (%d added, at those that must forward)", count(len(nodes), role.String()), says, added)
		}
		return nil
	}

	highest := degree(slices.MaxFunc(all, func(a, b int) int { return degree(a) - degree(b) }))
	producers, says := firstRule(all,
		rule{"the nodes named producer", func(i int) bool { return named(i, Producer) }},
		rule{"the nodes marked as external", func(i int) bool { return d.external[d.Nodes[i].ID] }},
		rule{fmt.Sprintf("the nodes of degree 1 beside one of degree %d or more", hubDegree), func(i int) bool {
			return d.routerLevel && leaf(i) && degree(adjacent[i][0]) >= hubDegree
		}},
		rule{"the nodes of degree 2", func(i int) bool { return degree(i) == 2 }},
		rule{"the nodes of the highest degree", func(i int) bool { return degree(i) == highest }})
	if err := assign(Producer, producers, says, newLink(producerDelay, producerWeight)); err != nil {
		return err
	}
	if !d.measured {
		d.Notef("chose %d ms instead for the links to producers", producerDelay)
	} else if len(d.Nodes) > len(all) {
		d.Notef("chose %d ms for the links to added producers", producerDelay)
	}

	free := func(i int) bool { _, produces := slices.BinarySearch(producers, i); return !produces }
	others := "the routers that have no producer"
	if len(d.Nodes) == len(all) {
		others = "all the routers"
	}
	routers := func() []int {
		return slices.DeleteFunc(slices.Clone(all), func(i int) bool { return d.Nodes[i].Role != Router })
	}
	consumers, says := firstRule(routers(),
		rule{"the nodes named consumer", func(i int) bool { return named(i, Consumer) }},
		rule{"the remaining nodes of degree 1", leaf},
		rule{others, free})
	if err := assign(Consumer, consumers, says, newLink(innerDelay, 1)); err != nil {
		return err
	}

	if !d.sizes {
		d.giveCaches(firstRule(routers(),
			rule{fmt.Sprintf("the routers of degree %d or more", cacheDegree), func(i int) bool { return d.routerLevel && degree(i) >= cacheDegree }},
			rule{others, free}))
	}
	return nil
}

// rolesEverywhere makes each node of a connected graph of routers a cache, and
// gives it a consumer and a producer by the links given.
func (d *draft) rolesEverywhere(toConsumer, toProducer Link) error {
	routers, unsized := len(d.Nodes), 0
	if err := checkSize(0, 3*routers, len(d.Links)+2*routers); err != nil {
		return fmt.Errorf("--roles everywhere adds two nodes and two links to each of %d, which makes %w", routers, err)
	}
	for i := range routers {
		if d.Nodes[i].Cache == 0 {
			d.Nodes[i].Cache = DefaultCache
			unsized++
		}
		if err := d.attach(i, Consumer, toConsumer); err != nil {
			return err
		}
	}
	for i := range routers {
		if err := d.attach(i, Producer, toProducer); err != nil {
			return err
		}
	}
	if d.roles {
		d.Notef("--roles everywhere: ignored the file's roles")
	}
	d.Notef("--roles everywhere: %s, each with a consumer %g ms away and a producer %g ms away", count(routers, "cache"), toConsumer.Delay, toProducer.Delay)
	if unsized > 0 {
		d.Notef("%s of %d slots by default", count(unsized, "cache"), DefaultCache)
	}
	return nil
}

func (d *draft) giveCaches(routers []int, says string) {
	for _, i := range routers {
		d.Nodes[i].Cache = DefaultCache
	}
	d.Notef("%s, of %d slots by default: %s", count(len(routers), "cache"), DefaultCache, says)
}

// attach gives a router a new consumer or producer.
func (d *draft) attach(router int, role Role, link Link) error {
	at := d.Nodes[router]
	node := Node{ID: at.ID + "-" + role.String(), Label: at.Label + " " + role.String(), Role: role, X: at.X, Y: at.Y, Placed: at.Placed}
	// Icarus numbers the producer at node n as 1000+n, and its traces name it so.
	if n, err := strconv.ParseUint(at.ID, 10, 16); err == nil && n < 1000 && role == Producer {
		node.ID = strconv.FormatUint(1000+n, 10)
	}
	for _, taken := d.byID[node.ID]; taken; _, taken = d.byID[node.ID] {
		node.ID += "-" + role.String()
	}
	if err := d.addNode(d.nodeLines[router], node); err != nil {
		return err
	}
	return d.addLink(d.nodeLines[router], at.ID, node.ID, statedLink{Link: link})
}
