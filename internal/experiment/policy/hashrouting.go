package policy

import (
	"fmt"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/internal/experiment/topology"
)

// hashRouting sends each request, and its Data, through the one cache that its content belongs to.
type hashRouting struct {
	*world
	homes []home
	ends  []int // consumers, then producers
	place []int // of a node in ends
}

type home struct {
	cache
	node int
	hits uint64
	data []uint64 // by end: the packets between it and this cache
}

func newHashRouting(w *world) (strategy, error) {
	if w.caches == 0 {
		return w.along(nil, everywhere(w)), nil
	}
	nodes := w.Topology.Nodes
	h := &hashRouting{world: w, place: make([]int, len(nodes))}
	h.ends = append(append(h.ends, w.Consumers...), w.Producers...)
	for i, end := range h.ends {
		h.place[end] = i
	}
	for _, i := range w.Topology.Caches() {
		for j, path := range w.PathsTo(i, h.ends) {
			if len(path.Links) == 0 {
				end := nodes[h.ends[j]]
				return nil, fmt.Errorf("%s %q cannot reach the cache %q through routers", end.Role, end.ID, nodes[i].ID)
			}
		}
		h.homes = append(h.homes, home{cache: newLRU(w, i), node: i, data: make([]uint64, len(h.ends))})
	}
	return h, nil
}

func (h *hashRouting) serve(r *scenario.Request) {
	at := &h.homes[h.Number(r.Content)%uint64(len(h.homes))]
	at.data[h.place[r.Consumer]]++
	if at.request(r.Content) {
		at.hits++
		return
	}
	at.data[h.place[r.Producer]]++
	h.contentCost += h.originCost(r.Content)
	at.offer(r.Content, data{})
}

func (h *hashRouting) drain() *scenario.Counts {
	counts := h.NewCounts()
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
