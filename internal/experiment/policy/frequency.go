package policy

import "math"

// lfu is perfect LFU: it counts every content, and a newcomer must beat those that it would evict.
type lfu struct {
	ranked
	requests table[float64]
}

func newLFU(w *world, node int) cache { return &lfu{newRanked(w.room(node)), newTable[float64](w)} }

func (c *lfu) count(content int32) float64 {
	n := c.requests.at(content)
	*n++
	return *n
}

func (c *lfu) request(content int32) bool {
	count := c.count(content)
	slot, ok := c.find(content)
	if ok {
		c.setWorth(slot, count)
	}
	return ok
}

func (c *lfu) offer(content int32, _ data) { c.admit(content, c.requests.get(content)) }

func (c *lfu) forget() {
	c.requests.clear()
	c.revalue(func(int32) float64 { return 0 })
}

// inCacheLFU counts only residents, from 1.
type inCacheLFU struct{ ranked }

func newInCacheLFU(w *world, node int) cache { return &inCacheLFU{newRanked(w.room(node))} }

func (c *inCacheLFU) request(content int32) bool {
	slot, ok := c.find(content)
	if ok {
		c.setWorth(slot, c.worth(slot)+1)
	}
	return ok
}

func (c *inCacheLFU) offer(content int32, _ data) {
	if c.beats(content, 2) { // it wins a tie
		c.store(content, 1)
	}
}

// lcu stores everything, and evicts the least hops × requests in the last finished interval.
type lcu struct {
	ranked
	world    *world
	tallies  table[tally]
	hops     []int // by slot
	interval float64
}

// tally counts a content's requests in one interval and the one before.
type tally struct {
	interval      float64
	current, last uint32
}

func newLCU(w *world, node int) cache {
	return &lcu{ranked: newRanked(w.room(node)), world: w, tallies: newTable[tally](w), hops: make([]int, w.room(node).most)}
}

// tally brings a content's counts up to the present interval.
func (c *lcu) tally(content int32) *tally {
	t := c.tallies.at(content)
	switch c.interval {
	case t.interval:
	case t.interval + 1:
		*t = tally{c.interval, 0, t.current}
	default:
		*t = tally{c.interval, 0, 0}
	}
	return t
}

func (c *lcu) request(content int32) bool {
	if interval := math.Floor(c.world.now / c.world.memory); interval != c.interval {
		c.interval = interval
		c.revalue(func(slot int32) float64 { return c.utility(c.contents[slot], c.hops[slot]) })
	}
	c.tally(content).current++
	return c.holds(content)
}

func (c *lcu) offer(content int32, d data) {
	c.hops[c.store(content, c.utility(content, d.hops))] = d.hops
}

func (c *lcu) utility(content int32, hops int) float64 {
	return c.saving(content, float64(hops)*float64(c.tally(content).last))
}
