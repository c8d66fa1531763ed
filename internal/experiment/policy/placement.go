package policy

import (
	"gonum.org/v1/gonum/graph/network"
	"gonum.org/v1/gonum/graph/simple"
)

// placement appends the stops that are offered the Data, of those below the one that answered.
type placement func(chosen []int, r route, server int, content int32) []int

// placements are the rules that each node can follow, whatever the others do.
var placements = map[string]func(*world) placement{
	"lce": atEach, "lcd": oneDown, "cl4m": mostCentral, "random": oneAtRandom, "bernoulli": bernoulli, "probcache": probCache, "popcache": popCache,
}

// everywhere is the placement lce for a whole network, with no list to make.
func everywhere(w *world) fetch {
	return func(r route, content int32) int {
		server := r.find(content)
		for at := range server {
			w.offer(r, server, at, content)
		}
		return server
	}
}

func atEach(*world) placement {
	return func(chosen []int, _ route, server int, _ int32) []int {
		for at := range server {
			chosen = append(chosen, at)
		}
		return chosen
	}
}

// atOne takes the cache that choose picks, of at least one.
func atOne(choose func(downstream []stop) int) placement {
	return func(chosen []int, r route, server int, _ int32) []int {
		if server == 0 {
			return chosen
		}
		return append(chosen, choose(r[:server]))
	}
}

func oneDown(*world) placement {
	return atOne(func(downstream []stop) int { return len(downstream) - 1 })
}

func oneAtRandom(w *world) placement {
	return atOne(func(downstream []stop) int { return w.random.IntN(len(downstream)) })
}

// mostCentral is CL4M. Betweenness ignores the links' weights, and a tie goes to the cache nearest the consumer.
func mostCentral(w *world) placement {
	g := simple.NewUndirectedGraph()
	for _, link := range w.Topology.Links {
		g.SetEdge(simple.Edge{F: simple.Node(link.A), T: simple.Node(link.B)})
	}
	betweenness := make([]float64, len(w.Topology.Nodes))
	for node, value := range network.Betweenness(g) {
		betweenness[node] = value
	}
	return atOne(func(downstream []stop) (best int) {
		// gonum sums in the order of a map, so equal values may differ in their last bits.
		const rounding = 1 + 1e-9
		for i := range downstream {
			if betweenness[downstream[i].node] > betweenness[downstream[best].node]*rounding {
				best = i
			}
		}
		return best
	})
}

func atEdge(w *world) fetch {
	return func(r route, content int32) int {
		if r.producer() == 0 || r[0].cache.request(content) {
			return 0
		}
		w.offer(r, r.producer(), 0, content)
		return r.producer()
	}
}

// moveDown is MCD: a copy moves one cache towards the consumer, if that cache takes it.
func moveDown(w *world) fetch {
	return func(r route, content int32) int {
		server := r.find(content)
		if server > 0 {
			w.offer(r, server, server-1, content)
			if server < r.producer() && r[server-1].cache.(holder).holds(content) {
				r[server].cache.(holder).discard(content)
			}
		}
		return server
	}
}

func bernoulli(w *world) placement {
	const probability = 0.2
	return func(chosen []int, _ route, server int, _ int32) []int {
		for at := range server {
			if w.random.Float64() < probability {
				chosen = append(chosen, at)
			}
		}
		return chosen
	}
}

func probCache(w *world) placement {
	return func(chosen []int, r route, server int, _ int32) []int {
		return w.weightedProbCache(chosen, r, server, 1)
	}
}

// popCache weighs ProbCache by the content's share of all requests so far, times the network's slots.
func popCache(w *world) placement {
	requests, total, slots := make([]uint64, w.Contents), 0.0, float64(w.Topology.Slots())
	return func(chosen []int, r route, server int, content int32) []int {
		requests[content]++
		total++
		return w.weightedProbCache(chosen, r, server, float64(requests[content])/total*slots)
	}
}

// weightedProbCache stores with probability weight × N ÷ (10 × own size) × (x/c)^c.
// The way back has c caches, counting one that answered, and this is the x-th below the server.
// N is the sum of the slots from the previous node on that way down to the consumer.
func (w *world) weightedProbCache(chosen []int, r route, server int, weight float64) []int {
	const timeWindow = 10
	nodes := w.Topology.Nodes
	c, below := min(server+1, r.producer()), 0
	for at := range server {
		size := nodes[r[at].node].Cache
		below += size
		n := below
		if previous := &r[at+1]; previous.hops == r[at].hops+1 {
			n += nodes[previous.node].Cache
		}
		p, along := weight*float64(n)/(timeWindow*float64(size)), float64(server-at)/float64(c)
		for range c {
			p *= along
		}
		if w.random.Float64() < p {
			chosen = append(chosen, at)
		}
	}
	return chosen
}
