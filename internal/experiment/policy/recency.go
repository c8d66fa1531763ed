package policy

// lru keeps its slots in a ring, so that a miss only turns the ring by one.
type lru struct {
	slots
	ring   []neighbours
	oldest int32
}

type neighbours struct{ older, newer int32 }

func newLRU(w *world, node int) cache {
	return &lru{slots: newSlots(w.room(node)), ring: make([]neighbours, w.room(node))}
}

func (c *lru) request(content int32) bool {
	slot, ok := c.find(content)
	switch at := c.ring[slot]; {
	case !ok:
	case slot == c.oldest:
		c.oldest = at.newer
	default:
		c.ring[at.older].newer, c.ring[at.newer].older = at.newer, at.older
		c.makeNewest(slot)
	}
	return ok
}

func (c *lru) offer(content int32, _ data) {
	if !c.full() {
		c.makeNewest(c.add(content))
		return
	}
	c.replace(c.oldest, content)
	c.oldest = c.ring[c.oldest].newer
}

func (c *lru) makeNewest(slot int32) {
	newest := c.ring[c.oldest].older
	c.ring[slot] = neighbours{newest, c.oldest}
	c.ring[newest].newer, c.ring[c.oldest].older = slot, slot
}

// fifo is lru that takes no notice of hits.
type fifo struct{ *lru }

func newFIFO(w *world, node int) cache { return fifo{newLRU(w, node).(*lru)} }

func (c fifo) request(content int32) bool { return c.holds(content) }
