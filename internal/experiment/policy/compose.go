package policy

import (
	"maps"
	"slices"
	"strings"
)

// holder is a cache that goes with any placement.
type holder interface {
	cache
	// holds searches it without a trace.
	holds(content int32) bool
	// discard gives up a content that it holds.
	discard(content int32)
}

// evictions make holders.
var evictions = map[string]newCache{
	"lru": newLRU, "fifo": newFIFO, "lfu": newLFU, "incache-lfu": newInCacheLFU, "s3fifo": newS3FIFO, "sieve": newSIEVE, "arc": newARC,
}

// special are the placements that are more than a choice among the caches downstream.
var special = map[string]func(newCache) policy{
	"u":    func(c newCache) policy { return policy{placement: "lce", cache: withCoin(c)} },
	"edge": func(c newCache) policy { return pair(atEdge, c) },
	"mcd":  func(c newCache) policy { return pair(moveDown, c) },
	"hash-routing": func(c newCache) policy {
		return policy{build: func(w *world) (strategy, error) { return newHashRouting(w, c) }}
	},
}

// shorthands stand for a placement and an eviction.
var shorthands = map[string]string{
	"lcd": "lcd-lru", "mcd": "mcd-lru", "edge": "edge-lru", "cl4m": "cl4m-lru", "random": "random-lru", "bernoulli": "bernoulli-lru",
	"probcache": "probcache-lru", "popcache": "popcache-lru", "hash-routing": "hash-routing-lru",
	"s3fifo": "lce-s3fifo", "sieve": "lce-sieve", "arc": "lce-arc",
}

// Parts returns the names that a hyphen may join into a policy's.
func Parts() (placing, evicting []string) {
	placing = slices.AppendSeq(slices.Collect(maps.Keys(special)), maps.Keys(placements))
	slices.Sort(placing)
	return placing, slices.Sorted(maps.Keys(evictions))
}

// split returns a name's placement and eviction, or nothing if it is not made of those.
func split(name string) (placing, evicting string) {
	if long, ok := shorthands[name]; ok {
		name = long
	}
	for evicting := range evictions {
		if placing, ok := strings.CutSuffix(name, "-"+evicting); ok && (placements[placing] != nil || special[placing] != nil) {
			return placing, evicting
		}
	}
	return "", ""
}

func compose(name string) (p policy, ok bool) {
	placing, evicting := split(name)
	if with := special[placing]; with != nil {
		return with(evictions[evicting]), true
	}
	return policy{placement: placing, cache: evictions[evicting]}, placing != ""
}

// mix runs a policy at each node. A placement chooses among all the caches downstream, but only those that follow it obey.
func (w *world) mix(byNode []policy) strategy {
	var names []string
	var rules []placement
	follows := make([]int, len(byNode))
	for _, node := range w.Topology.Caches() {
		name := byNode[node].placement
		if !slices.Contains(names, name) {
			names, rules = append(names, name), append(rules, placements[name](w))
		}
		follows[node] = slices.Index(names, name)
	}
	room := make([]int, 0, len(byNode))
	f := func(r route, content int32) int {
		server := r.find(content)
		for i, rule := range rules {
			for _, at := range rule(room, r, server, content) {
				if follows[r[at].node] == i {
					w.offer(r, server, at, content)
				}
			}
		}
		return server
	}
	if slices.Equal(names, []string{"lce"}) {
		f = everywhere(w)
	}
	return w.along(func(w *world, node int) cache { return byNode[node].cache(w, node) }, f)
}
