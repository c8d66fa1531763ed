package policy

func init() { exact["gdsf"] = pair(everywhere, newGDSF) }

// gdsf is GDSF as its paper has it: one L for the whole cache, and no rounding.
type gdsf struct {
	ranked
	costs     *estimator
	requests  []float64 // by slot
	inflation float64   // L
}

func newGDSF(w *world, node int) cache {
	return &gdsf{ranked: newRanked(w.room(node)), costs: newEstimator(w, false), requests: make([]float64, w.room(node))}
}

func (c *gdsf) request(content int32) bool {
	slot, ok := c.find(content)
	if ok {
		c.requests[slot]++
		c.setWorth(slot, c.inflation+c.requests[slot]*c.costs.mean(content))
	}
	return ok
}

func (c *gdsf) offer(content int32, d data) {
	c.costs.sample(content, d.ulc)
	if c.full() {
		c.inflation = c.least()
	}
	c.requests[c.store(content, c.inflation+c.costs.mean(content))] = 1
}
