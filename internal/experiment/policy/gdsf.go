package policy

func init() { exact["gdsf"] = policy{placement: "lce", cache: newGDSF} }

// gdsf is GDSF as its paper has it: L + requests × cost ÷ size, with one L for the whole cache, and no rounding.
type gdsf struct {
	ranked
	*prices
	requests  []float64 // by slot
	inflation float64   // L
}

func newGDSF(w *world, node int) cache {
	return &gdsf{ranked: newRanked(w.room(node)), prices: newPrices(w, node, false), requests: make([]float64, w.room(node).most)}
}

func (c *gdsf) count(slot int32) {
	c.requests[slot]++
	content := c.ranked.contents[slot]
	c.setWorth(slot, c.inflation+c.requests[slot]*c.saving(content, c.value(content)))
}

func (c *gdsf) request(content int32) bool {
	slot, ok := c.find(content)
	if !c.probes(content, ok) && ok {
		c.count(slot)
	}
	return ok
}

func (c *gdsf) offer(content int32, d data) {
	if _, moved := c.arrive(content, d.ulc); moved {
		clear(c.requests)
		c.revalue(func(int32) float64 { return c.inflation })
	}
	if slot, ok := c.find(content); ok {
		c.count(slot)
		return
	}
	for c.lacks(content) > 0 {
		c.inflation = c.evict()
	}
	c.requests[c.store(content, c.inflation+c.saving(content, c.mean(content)))] = 1
}
