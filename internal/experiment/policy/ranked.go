package policy

import (
	"container/heap"
	"math"
)

// ranked holds contents by worth. The least is evicted, and of equals the earliest stored.
type ranked struct {
	slots
	room
	used   int64 // of the limit
	order  byWorth
	stored uint64
}

type resident struct {
	worth  float64
	stored uint64
	slot   int32
}

func newRanked(r room) ranked {
	return ranked{slots: newSlots(r.most), room: r, order: byWorth{make([]resident, 0, r.most), make([]int, r.most)}}
}

// lacks returns the weight that must be evicted for a content, if it is above 0.
func (c *ranked) lacks(content int32) int64 { return c.used + c.weight(content) - c.limit }

// least is the worth of the next to be evicted, from a cache that is not empty.
func (c *ranked) least() float64 { return c.order.heap[0].worth }

func (c *ranked) worth(slot int32) float64 { return c.order.heap[c.order.index[slot]].worth }

func (c *ranked) setWorth(slot int32, worth float64) {
	c.order.heap[c.order.index[slot]].worth = worth
	heap.Fix(&c.order, c.order.index[slot])
}

// evict removes the least, and returns its worth.
func (c *ranked) evict() float64 {
	victim := c.order.pop()
	c.used -= c.weight(c.contents[victim.slot])
	c.remove(victim.slot)
	return victim.worth
}

func (c *ranked) discard(content int32) {
	slot, _ := c.find(content)
	c.setWorth(slot, math.Inf(-1))
	c.evict()
}

// store takes a content in, whatever its worth, and returns its slot.
func (c *ranked) store(content int32, worth float64) int32 {
	for c.lacks(content) > 0 {
		c.evict()
	}
	slot := c.add(content)
	c.used += c.weight(content)
	c.stored++
	c.order.push(resident{worth, c.stored, slot})
	return slot
}

// beats reports whether a content is worth more than each resident that it would evict.
func (c *ranked) beats(content int32, worth float64) bool {
	lacking := c.lacks(content)
	return lacking <= 0 || c.weightBelow(worth, 0, lacking) >= lacking
}

// weightBelow sums the weights of those under a node of the heap that are worth less, until it has enough.
func (c *ranked) weightBelow(worth float64, node int, enough int64) int64 {
	if enough <= 0 || node >= len(c.order.heap) || c.order.heap[node].worth >= worth {
		return 0
	}
	sum := c.weight(c.contents[c.order.heap[node].slot])
	sum += c.weightBelow(worth, 2*node+1, enough-sum)
	return sum + c.weightBelow(worth, 2*node+2, enough-sum)
}

// admit takes a content in if there is room, or if it beats those that would make it.
func (c *ranked) admit(content int32, worth float64) {
	if c.beats(content, worth) {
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

func (h *byWorth) push(r resident) {
	h.index[r.slot], h.heap = len(h.heap), append(h.heap, r)
	heap.Fix(h, len(h.heap)-1)
}

func (h *byWorth) pop() resident {
	least, last := h.heap[0], len(h.heap)-1
	h.Swap(0, last)
	h.heap = h.heap[:last]
	heap.Fix(h, 0)
	return least
}

// Push and Pop would box a resident.
func (h *byWorth) Push(any) { panic("use push") }
func (h *byWorth) Pop() any { panic("use pop") }
