package policy

const (
	s3Small = nowhere + 1 + iota
	s3Main
	s3Ghosts
)

const (
	s3MaxHits   = 3
	s3Promotion = 2 // the hits that take a content from the small queue to the main one
)

// s3fifo is S3-FIFO (Yang, Zhang, Qiu, Yue and Rashmi, 2023).
// The small queue has a tenth of the cache, and there are ghosts for nine tenths.
type s3fifo struct {
	queues
	hits          []uint8 // by slot
	small, ghosts int64
}

func newS3FIFO(w *world, node int) cache {
	q := newQueues(w.room(node), true)
	return &s3fifo{q, make([]uint8, len(q.in)), max(q.limit/10, 1), q.limit * 9 / 10}
}

func (c *s3fifo) request(content int32) bool {
	slot, q := c.locate(content)
	held := q == s3Small || q == s3Main
	if held {
		c.hits[slot] = min(c.hits[slot]+1, s3MaxHits)
	}
	return held
}

func (c *s3fifo) holds(content int32) bool {
	_, q := c.locate(content)
	return q == s3Small || q == s3Main
}

func (c *s3fifo) offer(content int32, _ data) {
	into := s3Small
	if slot, q := c.locate(content); q == s3Ghosts {
		c.drop(slot)
		into = s3Main
	}
	for c.overflows(c.length[s3Small]+c.length[s3Main], content) {
		c.evict()
	}
	c.hits[c.enter(content, into)] = 0
}

func (c *s3fifo) evict() {
	if (c.length[s3Small] >= c.small || c.length[s3Main] == 0) && c.evictSmall() {
		return
	}
	slot := c.oldest(s3Main)
	for ; c.hits[slot] > 0; slot = c.oldest(s3Main) {
		c.hits[slot]--
		c.move(slot, s3Main)
	}
	c.drop(slot)
}

// evictSmall fails if all of the small queue has earned a slot in the main one.
func (c *s3fifo) evictSmall() bool {
	for c.length[s3Small] > 0 {
		slot := c.oldest(s3Small)
		if c.hits[slot] < s3Promotion {
			for c.move(slot, s3Ghosts); c.length[s3Ghosts] > c.ghosts; {
				c.drop(c.oldest(s3Ghosts))
			}
			return true
		}
		c.hits[slot] = 0
		c.move(slot, s3Main)
	}
	return false
}
