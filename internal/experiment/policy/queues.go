package policy

// queue names one of a policy's queues.
type queue uint8

// nowhere has the slots that are free for reuse, and stands for any content in no other queue.
const nowhere queue = 0

const maxQueues = 5

// queues keeps each content that a policy knows of, held or a ghost, in one queue.
type queues struct {
	slots
	ring   []neighbours // by slot, and then each queue's own link between its two ends
	in     []queue      // by slot
	length [maxQueues]int
}

func newQueues(capacity int) queues {
	c := queues{slots: newSlots(capacity), ring: make([]neighbours, capacity+maxQueues), in: make([]queue, capacity)}
	for q := range queue(maxQueues) {
		c.ring[c.end(q)] = neighbours{c.end(q), c.end(q)}
	}
	return c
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

// enter makes a content the newest of a queue, and returns its slot.
func (c *queues) enter(content int32, q queue) int32 {
	slot, ok := c.find(content)
	switch {
	case ok:
	case c.full():
		slot = c.oldest(nowhere)
		c.replace(slot, content)
	default:
		slot = c.add(content)
		c.link(slot, nowhere)
	}
	c.move(slot, q)
	return slot
}

// move makes a slot the newest of a queue, which may be its own.
func (c *queues) move(slot int32, q queue) {
	at := c.ring[slot]
	c.ring[at.older].newer, c.ring[at.newer].older = at.newer, at.older
	c.length[c.in[slot]]--
	c.link(slot, q)
}

func (c *queues) link(slot int32, q queue) {
	end := c.end(q)
	newest := c.ring[end].older
	c.ring[slot] = neighbours{newest, end}
	c.ring[newest].newer, c.ring[end].older = slot, slot
	c.in[slot] = q
	c.length[q]++
}
