package policies

import "github.com/utilcache/utilcache/internal/base/sets"

const clockMask = 1<<24 - 1

func age(c *sets.Clocks, h *sets.History) uint32 { return (c.Clock - h.When>>8) & clockMask }

func thenByAge(value uint64, c *sets.Clocks, h *sets.History) uint64 {
	return value<<24 | uint64(clockMask-age(c, h))
}

func epochsSince(c *sets.Clocks, h *sets.History) uint32 { return (c.Epoch - h.When) & 0xff }

func halveCounts(c *sets.Clocks) { c.Epoch, c.Span = c.Epoch+1, c.Span/2 }

func count(c *sets.Clocks, h *sets.History) uint32 { return uint32(h.Count >> epochsSince(c, h)) }

func byCount(c *sets.Clocks, h *sets.History) uint64 { return thenByAge(uint64(count(c, h)), c, h) }

func tick(c *sets.Clocks) {
	if c.Phase++; c.Phase >= c.Stride {
		c.Clock, c.Span, c.Phase = c.Clock+1, c.Span+1, 0
	}
}

func setCount(c *sets.Clocks, h *sets.History, count uint32) {
	h.Count, h.When = uint16(count), c.Clock<<8|c.Epoch&0xff
}
