package policy

const sieveQueue = nowhere + 1

// sieve is SIEVE (Zhang, Yang, Yue, Vigfusson and Rashmi, 2024).
type sieve struct {
	queues
	visited []bool // by slot
	hand    int32
}

func newSIEVE(w *world, node int) cache {
	c := &sieve{queues: newQueues(w.room(node), false), visited: make([]bool, w.room(node).most)}
	c.hand = c.end(sieveQueue)
	return c
}

func (c *sieve) request(content int32) bool {
	slot, ok := c.find(content)
	if ok {
		c.visited[slot] = true
	}
	return ok
}

func (c *sieve) offer(content int32, _ data) {
	for c.overflows(c.length[sieveQueue], content) {
		slot := c.hand
		c.hand = c.ring[slot].newer
		switch {
		case slot == c.end(sieveQueue):
		case c.visited[slot]:
			c.visited[slot] = false
		default:
			c.drop(slot)
		}
	}
	c.enter(content, sieveQueue)
}

func (c *sieve) discard(content int32) {
	slot, _ := c.find(content)
	if c.visited[slot] = false; c.hand == slot {
		c.hand = c.ring[slot].newer
	}
	c.drop(slot)
}
