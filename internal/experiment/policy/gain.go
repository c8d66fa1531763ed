package policy

import "math"

// The strategies here rank a content by what its copy saves, and need a view of the whole route.

// magic fills free space everywhere, but replaces only at the node that gains most.
// It takes LFU's caches, and ranks by requests × the hops to the producer.
func magic(*world) fetch {
	return func(r route, content int32) int {
		var best *lfu
		var bestGain, bestWorth float64
		at := 0
		for ; at < r.producer(); at++ {
			c := r[at].cache.(*lfu)
			worth := c.saving(content, c.count(content)*float64(r[r.producer()].hops-r[at].hops))
			if slot, ok := c.find(content); ok {
				c.setWorth(slot, worth)
				break
			}
			if c.lacks(content) <= 0 {
				c.store(content, worth)
			} else if gain := worth - c.least(); gain > bestGain && c.beats(content, worth) {
				best, bestGain, bestWorth = c, gain, worth
			}
		}
		if bestGain > 0 {
			best.store(content, bestWorth)
		}
		return at
	}
}

// grdCache keeps the contents of highest score. All scores decay alike, so it ranks
// by log(score) + β·t, which stays as it is until the content's next request.
type grdCache struct {
	ranked
	world *world
	ranks table[float64]
}

// decayTime is 1/β.
func (o Options) decayTime() float64 {
	if o.Beta == 0 {
		return 0
	}
	return 1 / o.Beta
}

func newGRDCache(w *world, node int) cache {
	return &grdCache{newRanked(w.room(node)), w, newTable[float64](w)}
}

func (c *grdCache) request(content int32) bool { return c.holds(content) }

// offer adds β × cost to the score of a content, held or not.
func (c *grdCache) offer(content int32, d data) {
	// With this added, the rank 0 of a content never seen stands for a score that underflows to 0.
	const offset = 1000
	rank, clock := c.ranks.at(content), offset+c.world.now/c.world.memory
	*rank = clock + math.Log(math.Exp(*rank-clock)+c.saving(content, d.ulc)/c.world.memory)
	if slot, ok := c.find(content); ok {
		c.setWorth(slot, *rank)
	} else {
		c.admit(content, *rank)
	}
}

// grd also credits the cache that hit, with the cost from the next copy upstream.
func grd(w *world) fetch {
	down := everywhere(w)
	return func(r route, content int32) int {
		server := down(r, content)
		if server < r.producer() {
			w.offer(r, server+1+r[server+1:].find(content), server, content)
		}
		return server
	}
}
