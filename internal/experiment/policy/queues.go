package policy

// queue names one of a policy's queues.
type queue uint8

// nowhere stands for any content in no queue.
const nowhere queue = 0

const maxQueues = 5

// queues keeps each content that a policy knows of, held or a ghost, in one queue.
type queues struct {
	slots
	room
	ring   []neighbours     // by slot, and then each queue's own link between its two ends
	in     []queue          // by slot
	length [maxQueues]int64 // the sum of its weights
}

type neighbours struct{ older, newer int32 }

// newQueues has slots for ghosts, if there are any, of as much weight again as the cache holds.
func newQueues(r room, ghosts bool) queues {
	capacity := r.most
	if ghosts {
		capacity += r.most + 1
	}
	c := queues{slots: newSlots(capacity), room: r, ring: make([]neighbours, capacity+maxQueues), in: make([]queue, capacity)}
	for q := range queue(maxQueues) {
		c.ring[c.end(q)] = neighbours{c.end(q), c.end(q)}
	}
	return c
}

// overflows reports whether some weight, with a content's added, is more than the cache holds.
func (c *queues) overflows(weight int64, content int32) bool {
	return weight+c.weight(content) > c.limit
}

// end comes after a queue's newest slot, and before its oldest.
func (c *queues) end(q queue) int32 { return int32(len(c.in)) + int32(q) }

func (c *queues) oldest(q queue) int32 { return c.ring[c.end(q)].newer }

func (c *queues) locate(content int32) (slot int32, q queue) {
	if slot, ok := c.find(content); ok {
		return slot, c.in[slot]
	}
	return 0, nowhere
}

// enter makes a content that is in no queue the newest of one, and returns its slot.
func (c *queues) enter(content int32, q queue) int32 {
	slot := c.add(content)
	c.link(slot, q)
	return slot
}

// move makes a slot the newest of a queue, which may be its own.
func (c *queues) move(slot int32, q queue) {
	c.unlink(slot)
	c.link(slot, q)
}

// drop forgets a slot's content.
func (c *queues) drop(slot int32) {
	c.unlink(slot)
	c.remove(slot)
}

func (c *queues) discard(content int32) {
	slot, _ := c.find(content)
	c.drop(slot)
}

func (c *queues) unlink(slot int32) {
	at := c.ring[slot]
	c.ring[at.older].newer, c.ring[at.newer].older = at.newer, at.older
	c.length[c.in[slot]] -= c.weight(c.contents[slot])
}

func (c *queues) link(slot int32, q queue) {
	end := c.end(q)
	newest := c.ring[end].older
	c.ring[slot] = neighbours{newest, end}
	c.ring[newest].newer, c.ring[end].older = slot, slot
	c.in[slot] = q
	c.length[q] += c.weight(c.contents[slot])
}
