package policy

func init() { exact["arc"] = pair(everywhere, newARC) }

// The paper's lists: contents seen once and more often, and the ghosts of each.
const (
	arcT1 = nowhere + 1 + iota
	arcT2
	arcB1
	arcB2
)

// arc is ARC (Megiddo and Modha, 2003).
type arc struct {
	queues
	capacity int
	target   float64 // p, the length that T1 should have
}

func newARC(w *world, node int) cache {
	return &arc{queues: newQueues(2 * w.room(node)), capacity: w.room(node)}
}

func (c *arc) request(content int32) bool {
	slot, q := c.locate(content)
	held := q == arcT1 || q == arcT2
	if held {
		c.move(slot, arcT2)
	}
	return held
}

func (c *arc) offer(content int32, _ data) {
	slot, q := c.locate(content)
	switch b1, b2 := float64(c.length[arcB1]), float64(c.length[arcB2]); q {
	case arcB1:
		c.target = min(c.target+max(b2/b1, 1), float64(c.capacity))
	case arcB2:
		c.target = max(c.target-max(b1/b2, 1), 0)
	default:
		c.makeRoom()
		c.enter(content, arcT1)
		return
	}
	c.evict(q == arcB2)
	c.move(slot, arcT2)
}

// makeRoom prepares for a content that is in no list.
func (c *arc) makeRoom() {
	once := c.length[arcT1] + c.length[arcB1]
	switch known := once + c.length[arcT2] + c.length[arcB2]; {
	case known < c.capacity:
		return
	case c.length[arcT1] == c.capacity:
		c.move(c.oldest(arcT1), nowhere)
		return
	case once == c.capacity:
		c.move(c.oldest(arcB1), nowhere)
	case known == 2*c.capacity:
		c.move(c.oldest(arcB2), nowhere)
	}
	c.evict(false)
}

// evict is the paper's REPLACE.
func (c *arc) evict(forB2 bool) {
	if t1 := float64(c.length[arcT1]); t1 > c.target || forB2 && t1 == c.target && t1 > 0 {
		c.move(c.oldest(arcT1), arcB1)
	} else {
		c.move(c.oldest(arcT2), arcB2)
	}
}
