package policy

import "container/heap"

// ranked holds contents by worth. The least is evicted, and of equals the earliest stored.
type ranked struct {
	slots
	order  byWorth
	stored uint64
}

type resident struct {
	worth  float64
	stored uint64
	slot   int32
}

func newRanked(capacity int) ranked {
	return ranked{slots: newSlots(capacity), order: byWorth{make([]resident, 0, capacity), make([]int, capacity)}}
}

// least is the worth of the next to be evicted, from a cache that is not empty.
func (c *ranked) least() float64 { return c.order.heap[0].worth }

func (c *ranked) worth(slot int32) float64 { return c.order.heap[c.order.index[slot]].worth }

func (c *ranked) setWorth(slot int32, worth float64) {
	c.order.heap[c.order.index[slot]].worth = worth
	heap.Fix(&c.order, c.order.index[slot])
}

// store takes a content in, whatever its worth, and returns its slot.
func (c *ranked) store(content int32, worth float64) (slot int32) {
	if c.full() {
		slot = c.order.heap[0].slot
		c.replace(slot, content)
	} else {
		slot = c.add(content)
		c.order.heap, c.order.index[slot] = c.order.heap[:slot+1], int(slot)
	}
	c.stored++
	c.order.heap[c.order.index[slot]] = resident{worth, c.stored, slot}
	heap.Fix(&c.order, c.order.index[slot])
	return slot
}

// admit takes a content in if there is room, or if it beats the least.
func (c *ranked) admit(content int32, worth float64) {
	if !c.full() || worth > c.least() {
		c.store(content, worth)
	}
}

// revalue gives every resident a new worth.
func (c *ranked) revalue(worth func(slot int32) float64) {
	for i := range c.order.heap {
		c.order.heap[i].worth = worth(c.order.heap[i].slot)
	}
	heap.Init(&c.order)
}

type byWorth struct {
	heap  []resident
	index []int // in heap, by slot
}

func (h *byWorth) Len() int { return len(h.heap) }

func (h *byWorth) Less(i, j int) bool {
	a, b := &h.heap[i], &h.heap[j]
	return a.worth < b.worth || a.worth == b.worth && a.stored < b.stored
}

func (h *byWorth) Swap(i, j int) {
	h.heap[i], h.heap[j] = h.heap[j], h.heap[i]
	h.index[h.heap[i].slot], h.index[h.heap[j].slot] = i, j
}

// Push and Pop would box a resident, so store changes the heap in place.
func (h *byWorth) Push(any) { panic("ranked.store extends the heap") }
func (h *byWorth) Pop() any { panic("ranked never shrinks") }
