package scenario

import (
	"cmp"
	"container/heap"
	"fmt"
	"math"
	"slices"

	"github.com/dustin/go-humanize/english"

	"github.com/utilcache/utilcache/internal/base/printable"
	"github.com/utilcache/utilcache/internal/experiment/topology"
)

// maxHops bounds the hops of all paths together, and so their memory, to 256 MB.
const maxHops = 1 << 24

// Path leads from a consumer through routers to a producer.
type Path struct {
	Nodes []int
	Links []int  // Links[i] joins Nodes[i] and Nodes[i+1]
	Cost  uint64 // of all its links
}

// Path returns the route from a consumer's node to a producer's.
func (s *Scenario) Path(consumer, producer int) *Path {
	return &s.paths[s.ordinal[consumer]*len(s.Producers)+s.ordinal[producer]]
}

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
	trees := *s
	trees.paths, trees.uncached, trees.onTrees = slices.Clone(s.paths), new(uncached), true
	changed := 0
	for _, producer := range s.Producers {
		next := s.NextLinks(producer)
		for _, consumer := range s.Consumers {
			if path := s.walk(consumer, next); !slices.Equal(path.Links, s.Path(consumer, producer).Links) {
				*trees.Path(consumer, producer) = path
				changed++
			}
		}
	}
	if changed == 0 && len(s.Topology.Events) == 0 {
		return s, 0
	}
	return &trees, changed
}

// PathsTo returns the lightest path from each of some nodes to a router. One that
// cannot reach it through routers gets a path with no links.
func (s *Scenario) PathsTo(router int, from []int) []Path {
	next, _ := s.shortest(router, s.incident())
	paths := make([]Path, len(from))
	for i, node := range from {
		paths[i] = s.walk(node, next)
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
		_, beyond[link] = s.shortest(t.Links[link].Across(router), incident)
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
	tooMany := fmt.Errorf("the paths from %d consumers to %d producers pass the limit of %d hops in all", len(s.Consumers), len(s.Producers), maxHops)
	if 2*len(s.Consumers)*len(s.Producers) > maxHops {
		return tooMany
	}
	s.paths = make([]Path, len(s.Consumers)*len(s.Producers))
	incident, hops := s.incident(), 0
	for _, producer := range s.Producers {
		next, _ := s.shortest(producer, incident)
		for _, consumer := range s.Consumers {
			path := s.walk(consumer, next)
			if hops += len(path.Links); hops > maxHops {
				return tooMany
			}
			*s.Path(consumer, producer) = path
		}
	}
fixed:
	for _, nodes := range t.Paths {
		path := Path{Nodes: nodes[:1:1]}
		for i, node := range nodes[1:] {
			at := slices.IndexFunc(incident[node], func(link int) bool { return t.Links[link].Across(node) == nodes[i] })
			if at < 0 { // the link is down
				continue fixed
			}
			s.extend(&path, incident[node][at])
		}
		*s.Path(nodes[0], nodes[len(nodes)-1]) = path
	}
	s.noteIdleCaches()
	return nil
}

// noteIdleCaches tells of caches that no Interest can reach, whose slots
// count towards the budget all the same.
func (s *Scenario) noteIdleCaches() {
	t := s.Topology
	crossed := make([]bool, len(t.Nodes))
	for _, path := range s.paths {
		for _, node := range path.Nodes {
			crossed[node] = true
		}
	}
	var idle []string
	caches, slots := t.Caches(), 0
	for _, node := range caches {
		if !crossed[node] {
			idle, slots = append(idle, t.Nodes[node].Label), slots+t.Nodes[node].Cache
		}
	}
	if len(idle) == 0 {
		return
	}
	t.Notef("%d of %d caches %s on no route, leaving %d of %d slots unused: %s; --roles everywhere puts every cache on a route",
		len(idle), len(caches), english.PluralWord(len(idle), "lies", "lie"), slots, t.Slots(), printable.FirstFew(idle))
}

func (s *Scenario) extend(path *Path, link int) {
	path.Nodes = append(path.Nodes, s.Topology.Links[link].Across(path.Nodes[len(path.Links)]))
	path.Links = append(path.Links, link)
	path.Cost += uint64(s.Topology.Links[link].Cost)
}

func (s *Scenario) walk(from int, next []int) Path {
	// Paths are most of a large scenario's memory, so each gets just the room that it needs.
	hops := 0
	for at := from; next[at] >= 0; at = s.Topology.Links[next[at]].Across(at) {
		hops++
	}
	room := make([]int, 2*hops+1)
	room[0] = from
	path := Path{Nodes: room[: 1 : hops+1], Links: room[hops+1 : hops+1]}
	for at := from; next[at] >= 0; at = path.Nodes[len(path.Links)] {
		s.extend(&path, next[at])
	}
	return path
}

// shortest is Dijkstra's algorithm, giving each node's link towards the producer, and its distance.
// Of equal routes it takes the neighbour that is nearest to the producer, then the
// first in node order. (gonum's breaks ties by the order of a map.)
func (s *Scenario) shortest(producer int, incident [][]int) (next []int, distance []float64) {
	t := s.Topology
	next = slices.Repeat([]int{-1}, len(t.Nodes))
	distance = slices.Repeat([]float64{math.Inf(1)}, len(t.Nodes))
	distance[producer] = 0
	for queue := (frontier{{producer, 0}}); len(queue) > 0; {
		at := queue[0]
		heap.Pop(&queue)
		if at.distance > distance[at.node] {
			continue
		}
		for _, link := range incident[at.node] {
			node, d := t.Links[link].Across(at.node), at.distance+t.Links[link].Weight
			if d < distance[node] {
				distance[node], next[node] = d, link
				if t.Nodes[node].Role == topology.Router {
					heap.Push(&queue, reached{node, d})
				}
			}
		}
	}
	return next, distance
}

type reached struct {
	node     int
	distance float64
}

// frontier is a heap, nearest first.
type frontier []reached

func (f frontier) Len() int      { return len(f) }
func (f frontier) Swap(i, j int) { f[i], f[j] = f[j], f[i] }
func (f frontier) Less(i, j int) bool {
	return f[i].distance < f[j].distance || f[i].distance == f[j].distance && f[i].node < f[j].node
}
func (f *frontier) Push(x any) { *f = append(*f, x.(reached)) }
func (f *frontier) Pop() any   { *f = (*f)[:len(*f)-1]; return nil }
