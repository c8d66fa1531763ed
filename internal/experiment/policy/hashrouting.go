package policy

import (
	"fmt"

	"github.com/utilcache/utilcache/internal/experiment/result"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/internal/experiment/topology"
)

// hashRouting sends each request, and its Data, through the one cache that its content belongs to.
type hashRouting struct {
	*world
	homes []home
	ends  []int // consumers, then producers
	index []int // of a node in ends
}

type home struct {
	cache
	node int
	hits uint64
	data []uint64           // by end: the packets between it and this cache
	legs []scenario.Outcome // by end: the way between it and this cache; nil unless Tallied
}

// The servers of a request.
const (
	byHome = iota
	byProducer
)

func newHashRouting(w *world, build newCache) (strategy, error) {
	if w.Topology.Slots() == 0 {
		return w.along(noCache, everywhere(w)), nil
	}
	h := &hashRouting{world: w, index: make([]int, len(w.Topology.Nodes))}
	h.ends = append(append(h.ends, w.Consumers...), w.Producers...)
	for i, end := range h.ends {
		h.index[end] = i
	}
	for _, i := range w.Topology.Caches() {
		h.homes = append(h.homes, home{cache: build(w, i), node: i, data: make([]uint64, len(h.ends))})
	}
	return h, h.reroute()
}

func (h *hashRouting) reroute() error {
	nodes := h.Topology.Nodes
	for i := range h.homes {
		at := &h.homes[i]
		at.legs = nil
		for j, path := range h.PathsTo(at.node, h.ends) {
			if h.Tallied() {
				at.legs = append(at.legs, h.Along(path.Links, true))
			}
			if len(path.Links) == 0 {
				end := nodes[h.ends[j]]
				return fmt.Errorf("%s %q cannot reach the cache %q through routers", end.Role, end.ID, nodes[at.node].ID)
			}
		}
	}
	return nil
}

func (h *hashRouting) homeOf(content int32) *home {
	return &h.homes[h.Number(content)%uint64(len(h.homes))]
}

func (h *hashRouting) serve(r *scenario.Request) int {
	at := h.homeOf(r.Content)
	at.data[h.index[r.Consumer]]++
	if at.request(r.Content) {
		at.hits++
		return byHome
	}
	at.data[h.index[r.Producer]]++
	h.contentCost += h.OriginCost(r.Content)
	if !h.Unstorable(r.Content) {
		at.offer(r.Content, data{})
	}
	return byProducer
}

func (h *hashRouting) outcome(r *scenario.Request, server int) scenario.Outcome {
	legs := h.homeOf(r.Content).legs
	near, far := legs[h.index[r.Consumer]], legs[h.index[r.Producer]]
	if server == byHome {
		return near
	}
	return scenario.Outcome{Hops: near.Hops + far.Hops, Delay: near.Delay + far.Delay, Cost: near.Cost + far.Cost}
}

func (h *hashRouting) drain() *result.Counts {
	counts := result.NewCounts(h.Scenario)
	for i := range h.homes {
		at := &h.homes[i]
		for j, path := range h.PathsTo(at.node, h.ends) {
			for _, link := range path.Links {
				counts.Data[link] += at.data[j]
			}
			if end := h.ends[j]; h.Topology.Nodes[end].Role == topology.Producer {
				counts.Served[end] += at.data[j]
			}
		}
		counts.Served[at.node], at.hits = at.hits, 0
		clear(at.data)
	}
	return counts
}
