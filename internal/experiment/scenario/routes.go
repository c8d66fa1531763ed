package scenario

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/dustin/go-humanize/english"
	"gonum.org/v1/gonum/floats"

	"github.com/utilcache/utilcache/internal/base/hostmem"
	"github.com/utilcache/utilcache/internal/base/printable"
	"github.com/utilcache/utilcache/internal/experiment/topology"
)

// routes takes room for each producer's tree, and none for a path.
type routes struct {
	trees  [][]int32     // by producer, then node: the link towards it
	fixed  map[int][]int // by Pair: the links of a path that leaves its tree
	costs  []uint64      // by Pair
	visits []float64
}

// Path leads from a consumer through routers to a producer.
type Path struct {
	Nodes []int
	Links []int // Links[i] joins Nodes[i] and Nodes[i+1]
}

// Pairs counts those of a consumer and a producer.
func (s *Scenario) Pairs() int { return len(s.Consumers) * len(s.Producers) }

// Pair numbers one from 0.
func (s *Scenario) Pair(consumer, producer int) int {
	return s.ordinal[producer]*len(s.Consumers) + s.ordinal[consumer]
}

// Path works out the route from a consumer's node to a producer's.
func (s *Scenario) Path(consumer, producer int) *Path {
	return new(s.pathOver(consumer, s.AppendLinks(make([]int, 0, 8), consumer, producer)))
}

// AppendLinks appends those of a Path.
func (s *Scenario) AppendLinks(links []int, consumer, producer int) []int {
	if fixed, ok := s.fixed[s.Pair(consumer, producer)]; ok {
		return append(links, fixed...)
	}
	return climb(s.Topology, links, consumer, s.trees[s.ordinal[producer]])
}

// PathCost is that of all the links between a request's consumer and its producer.
func (s *Scenario) PathCost(r *Request) uint64 {
	return s.costs[s.Pair(int(r.Consumer), int(r.Producer))]
}

// Visits returns by node the share of all requests whose path crosses it.
func (s *Scenario) Visits() []float64 { return s.visits }

// MeanHops is that of the requests' paths.
func (s *Scenario) MeanHops() float64 { return floats.Sum(s.visits) - 1 }

// NextLinks returns the link by which each node forwards towards a producer, or
// -1 where no path passes. Where paths disagree, that of the first consumer wins:
// see OnTrees.
func (s *Scenario) NextLinks(producer int) []int {
	next := slices.Repeat([]int{-1}, len(s.Topology.Nodes))
	for _, consumer := range s.Consumers {
		path := s.Path(consumer, producer)
		// A path ends where it meets the tree, so no loop can form.
		for i := 0; i < len(path.Links) && next[path.Nodes[i]] < 0; i++ {
			next[path.Nodes[i]] = path.Links[i]
		}
	}
	return next
}

// OnTrees returns the scenario whose paths all follow NextLinks, and how many
// that changed. A topology's own paths may leave a router by several links for
// one producer, which a router that forwards by name cannot do.
func (s *Scenario) OnTrees() (*Scenario, int) {
	if len(s.Topology.Paths) == 0 {
		return s, 0
	}
	trees := *s
	trees.routes = routes{s.trees, maps.Clone(s.fixed), slices.Clone(s.costs), slices.Clone(s.visits)}
	trees.uncached, trees.onTrees = new(uncached), true
	changed, shares := 0, s.pairShares()
	for _, producer := range s.Producers {
		next := s.NextLinks(producer)
		for _, consumer := range s.Consumers {
			if trees.fix(consumer, producer, climb(s.Topology, nil, consumer, next), shares[consumer]) {
				changed++
			}
		}
	}
	if changed == 0 && len(s.Topology.Events) == 0 {
		return s, 0
	}
	return &trees, changed
}

// fix sends a pair's share of the requests over some links, and reports whether they went another way.
func (s *Scenario) fix(consumer, producer int, links []int, share float64) bool {
	old, pair := s.Path(consumer, producer), s.Pair(consumer, producer)
	if slices.Equal(links, old.Links) {
		return false
	}
	s.fixed[pair], s.costs[pair] = links, s.Along(links, false).Cost
	for _, node := range old.Nodes {
		s.visits[node] = max(s.visits[node]-share, 0)
	}
	for _, node := range s.pathOver(consumer, links).Nodes {
		s.visits[node] += share
	}
	return true
}

// PathsTo returns the lightest path from each of some nodes to a router. One that
// cannot reach it through routers gets a path with no links.
func (s *Scenario) PathsTo(router int, from []int) []Path {
	next := s.shortest(router, s.incident()).next
	paths := make([]Path, len(from))
	for i, node := range from {
		paths[i] = s.pathOver(node, climb(s.Topology, nil, node, next))
	}
	return paths
}

// Exits returns, for each of Producers, the links by which a router reaches it on a path that
// does not come back, the lightest first. That is how NLSR ranks next hops.
func (s *Scenario) Exits(router int) [][]int {
	t, incident := s.Topology, s.incident()
	links, beyond := incident[router], map[int][]float64{}
	incident[router] = nil
	for _, link := range links {
		beyond[link] = s.shortest(t.Links[link].Across(router), incident).distance
	}
	exits := make([][]int, len(s.Producers))
	for i, producer := range s.Producers {
		weight := func(link int) float64 { return t.Links[link].Weight + beyond[link][producer] }
		exits[i] = slices.DeleteFunc(slices.Clone(links), func(link int) bool {
			neighbour := t.Links[link].Across(router)
			return math.IsInf(weight(link), 1) || neighbour != producer && t.Nodes[neighbour].Role != topology.Router
		})
		slices.SortStableFunc(exits[i], func(a, b int) int { return cmp.Compare(weight(a), weight(b)) })
	}
	return exits
}

// incident lists each node's links that are up.
func (s *Scenario) incident() [][]int {
	incident := make([][]int, len(s.Topology.Nodes))
	for i, link := range s.Topology.Links {
		if !s.down[i] {
			incident[link.A] = append(incident[link.A], i)
			incident[link.B] = append(incident[link.B], i)
		}
	}
	return incident
}

func (s *Scenario) route() error {
	t := s.Topology
	if err := hostmem.Fit("the routes", s.own().Run, "use fewer nodes, consumers or producers"); err != nil {
		return err
	}
	s.routes = routes{fixed: map[int][]int{}, costs: make([]uint64, 0, s.Pairs()), visits: make([]float64, len(t.Nodes))}
	incident, shares := s.incident(), s.pairShares()
	for _, producer := range s.Producers {
		s.addTree(s.shortest(producer, incident), shares)
	}
fixed:
	for _, nodes := range t.Paths {
		var links []int
		for i, node := range nodes[1:] {
			at := slices.IndexFunc(incident[node], func(link int) bool { return t.Links[link].Across(node) == nodes[i] })
			if at < 0 { // the link is down
				continue fixed
			}
			links = append(links, incident[node][at])
		}
		s.fix(nodes[0], nodes[len(nodes)-1], links, shares[nodes[0]])
	}
	s.noteIdleCaches()
	return nil
}

// addTree takes the next producer's. Costs add up from its root, and visits from its leaves.
func (s *Scenario) addTree(to tree, shares []float64) {
	links, costs, passing := s.Topology.Links, make([]uint64, len(shares)), slices.Clone(shares)
	for _, node := range to.order[1:] {
		link := &links[to.next[node]]
		costs[node] = costs[link.Across(node)] + uint64(link.Cost)
	}
	for _, node := range slices.Backward(to.order[1:]) {
		passing[links[to.next[node]].Across(node)] += passing[node]
	}
	for _, consumer := range s.Consumers {
		s.costs = append(s.costs, costs[consumer])
	}
	s.trees = append(s.trees, to.next)
	floats.Add(s.visits, passing)
}

// noteIdleCaches tells of caches that no Interest can reach, whose slots
// count towards the budget all the same.
func (s *Scenario) noteIdleCaches() {
	const rounding = 1e-13
	t := s.Topology
	var idle []string
	caches, slots := t.Caches(), 0
	for _, node := range caches {
		if s.visits[node] < rounding {
			idle, slots = append(idle, t.Nodes[node].Label), slots+t.Nodes[node].Cache
		}
	}
	if len(idle) == 0 {
		return
	}
	t.Notef("%d of %d caches %s on no route, leaving %d of %d slots unused: %s; --roles everywhere puts every cache on a route",
		len(idle), len(caches), english.PluralWord(len(idle), "lies", "lie"), slots, t.Slots(), printable.FirstFew(idle))
}

// climb appends the links from a node to the root of a tree.
func climb[Link int | int32](t *topology.Topology, links []int, from int, next []Link) []int {
	for at := from; next[at] >= 0; at = t.Links[next[at]].Across(at) {
		links = append(links, int(next[at]))
	}
	return links
}

func (s *Scenario) pathOver(from int, links []int) Path {
	path := Path{Nodes: append(make([]int, 0, len(links)+1), from), Links: links}
	for i, link := range links {
		path.Nodes = append(path.Nodes, s.Topology.Links[link].Across(path.Nodes[i]))
	}
	return path
}
