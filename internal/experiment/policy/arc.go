package policy

// The paper's lists: contents seen once and more often, and the ghosts of each.
const (
	arcT1 = nowhere + 1 + iota
	arcT2
	arcB1
	arcB2
)

// arc is ARC (Megiddo and Modha, 2003), with the lists' weights for their lengths.
type arc struct {
	queues
	target float64 // p, the length that T1 should have
}

func newARC(w *world, node int) cache {
	return &arc{queues: newQueues(w.room(node), true)}
}

func (c *arc) request(content int32) bool {
	slot, q := c.locate(content)
	held := q == arcT1 || q == arcT2
	if held {
		c.move(slot, arcT2)
	}
	return held
}

func (c *arc) holds(content int32) bool {
	_, q := c.locate(content)
	return q == arcT1 || q == arcT2
}

func (c *arc) offer(content int32, _ data) {
	slot, q := c.locate(content)
	switch b1, b2, weight := float64(c.length[arcB1]), float64(c.length[arcB2]), float64(c.weight(content)); q {
	case arcB1:
		c.target = min(c.target+weight*max(b2/b1, 1), float64(c.limit))
	case arcB2:
		c.target = max(c.target-weight*max(b1/b2, 1), 0)
	default:
		c.forgetFor(content)
	}
	for c.overflows(c.length[arcT1]+c.length[arcT2], content) {
		c.evict(q == arcB2)
	}
	if q == nowhere {
		c.enter(content, arcT1)
	} else {
		c.move(slot, arcT2)
	}
}

// forgetFor prepares for a content that is in no list: T1 and B1 may weigh as much as the cache, and all four twice that.
func (c *arc) forgetFor(content int32) {
	for c.overflows(c.length[arcT1]+c.length[arcB1], content) {
		if c.length[arcB1] > 0 {
			c.drop(c.oldest(arcB1))
		} else {
			c.drop(c.oldest(arcT1))
		}
	}
	for c.overflows(c.length[arcT1]+c.length[arcB1]+c.length[arcT2]+c.length[arcB2]-c.limit, content) {
		c.drop(c.oldest(arcB2))
	}
}

// evict is the paper's REPLACE.
func (c *arc) evict(forB2 bool) {
	if t1 := float64(c.length[arcT1]); t1 > c.target || forB2 && t1 == c.target && t1 > 0 || c.length[arcT2] == 0 {
		c.move(c.oldest(arcT1), arcB1)
	} else {
		c.move(c.oldest(arcT2), arcB2)
	}
}
