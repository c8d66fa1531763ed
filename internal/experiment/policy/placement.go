package policy

import (
	"gonum.org/v1/gonum/graph/network"
	"gonum.org/v1/gonum/graph/simple"
)

// The strategies here choose which of the downstream caches are offered the Data.

func everywhere(w *world) fetch {
	return func(r route, content int32) int {
		server := r.find(content)
		for at := range server {
			w.offer(r, server, at, content)
		}
		return server
	}
}

// atOne offers the Data to the cache that choose picks, of at least one.
func (w *world) atOne(choose func(downstream []stop) int) fetch {
	return func(r route, content int32) int {
		server := r.find(content)
		if server > 0 {
			w.offer(r, server, choose(r[:server]), content)
		}
		return server
	}
}

func oneDown(w *world) fetch {
	return w.atOne(func(downstream []stop) int { return len(downstream) - 1 })
}

func oneAtRandom(w *world) fetch {
	return w.atOne(func(downstream []stop) int { return w.random.IntN(len(downstream)) })
}

func mostCentral(w *world) fetch {
	g := simple.NewUndirectedGraph()
	for _, link := range w.Topology.Links {
		g.SetEdge(simple.Edge{F: simple.Node(link.A), T: simple.Node(link.B)})
	}
	betweenness := make([]float64, len(w.Topology.Nodes))
	for node, value := range network.Betweenness(g) {
		betweenness[node] = value
	}
	return w.atOne(func(downstream []stop) (best int) {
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

func bernoulli(w *world) fetch {
	const probability = 0.2
	return func(r route, content int32) int {
		server := r.find(content)
		for at := range server {
			if w.random.Float64() < probability {
				w.offer(r, server, at, content)
			}
		}
		return server
	}
}

func probCache(w *world) fetch {
	return func(r route, content int32) int { return w.weightedProbCache(r, content, 1) }
}

// popCache weighs ProbCache by the content's share of all requests so far, times the network's slots.
func popCache(w *world) fetch {
	requests, total, slots := make([]uint64, w.Contents), 0.0, float64(w.Topology.Slots())
	return func(r route, content int32) int {
		requests[content]++
		total++
		return w.weightedProbCache(r, content, float64(requests[content])/total*slots)
	}
}

// weightedProbCache stores with probability weight × N ÷ (10 × own size) × (x/c)^c.
func (w *world) weightedProbCache(r route, content int32, weight float64) int {
	const timeWindow = 10
	nodes, server := w.Topology.Nodes, r.find(content)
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
			w.offer(r, server, at, content)
		}
	}
	return server
}
