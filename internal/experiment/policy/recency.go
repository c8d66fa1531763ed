package policy

const lruQueue = nowhere + 1

// lru evicts the least recently requested.
type lru struct{ queues }

func newLRU(w *world, node int) cache { return &lru{newQueues(w.room(node), false)} }

func (c *lru) request(content int32) bool {
	slot, ok := c.find(content)
	if ok {
		c.move(slot, lruQueue)
	}
	return ok
}

func (c *lru) offer(content int32, _ data) {
	for c.overflows(c.length[lruQueue], content) {
		c.drop(c.oldest(lruQueue))
	}
	c.enter(content, lruQueue)
}

// fifo is lru that takes no notice of hits.
type fifo struct{ *lru }

func newFIFO(w *world, node int) cache { return fifo{newLRU(w, node).(*lru)} }

func (c fifo) request(content int32) bool { return c.holds(content) }
