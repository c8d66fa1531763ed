package sets

import "math"

// These are explained in bpf/rank.h.
const (
	clockMask    = 1<<24 - 1
	lcuInterval  = 2048
	rateOne      = 1 << 23
	maxSpan      = 32768
	minSpan      = 1024
	silence      = 12
	soon         = 32
	burstOne     = 1 << 24
	burstShift   = 10
	burstNoise   = burstOne / 100
	burstAtFirst = burstOne / 4
)

type history struct {
	when         uint32 // clock<<8 | epoch
	count, check uint16
}

// clocks is what a set knows of its requests as a whole.
type clocks struct {
	rank               Rank
	clock, span, epoch uint32
	burst              int32
}

type weights struct{ count, burst uint32 }

func (c *clocks) age(h *history) uint32 { return (c.clock - h.when>>8) & clockMask }

func (c *clocks) count(h *history) uint32 {
	epochs := uint8(c.epoch - h.when)
	if c.rank == LCU {
		return uint32(h.count << (8 * uint32(epochs)))
	}
	return uint32(h.count >> epochs)
}

func (c *clocks) forget() {
	c.epoch++
	c.span /= 2
	if c.rank == LCU {
		c.span = 0
	}
}

func (c *clocks) paddedSpan() uint32 { return c.span + maxWays }

func (c *clocks) learnBurst(count, age uint32) {
	if count*soon*4 >= c.paddedSpan() {
		return
	}
	surprise := -int32((count + 1) * soon * (burstOne / c.paddedSpan()))
	if count > 0 && age <= soon {
		surprise += burstOne
	}
	c.burst += (surprise - burstAtFirst - c.burst) >> burstShift
}

func (c *clocks) noteRequest(h *history) {
	c.clock++
	if c.rank == LRU {
		h.when = c.clock << 8
		return
	}
	c.span++
	if c.rank == LFU && c.count(h) == math.MaxUint16 || c.rank == LCU && c.span >= lcuInterval ||
		c.rank == Utility && c.span >= maxSpan {
		c.forget()
	}
	count := c.count(h)
	if c.rank == Utility {
		c.learnBurst(count, c.age(h))
	}
	if c.rank != LCU || uint8(count) < math.MaxUint8 {
		count++
	}
	h.count, h.when = uint16(count), c.clock<<8|c.epoch&0xff
}

func (c *clocks) weights() weights {
	if c.rank != Utility {
		return weights{}
	}
	return weights{rateOne / c.paddedSpan(), uint32(max(c.burst+burstAtFirst-burstNoise, 0)) / 4}
}

func (c *clocks) demand(h *history, w weights) uint64 {
	age, count := c.age(h), c.count(h)
	switch c.rank {
	case Utility:
		return uint64(count*w.count + w.burst/(age+2))
	case LCU:
		count = count>>8 + count&0xff
	}
	return uint64(count)<<24 | uint64(clockMask-age)
}

func (c *clocks) worth(way *way, w weights) uint64 {
	switch h := &way.history; c.rank {
	case Utility:
		return c.demand(h, w) * (way.mean + 1)
	case LCU:
		return uint64(c.count(h)>>8)*min(way.mean, math.MaxUint32)<<24 | uint64(clockMask-c.age(h))
	default:
		return c.demand(h, w)
	}
}

func (c *clocks) fellSilent(h *history) bool {
	age := c.age(h)
	if c.rank != Utility || uint64(c.count(h))*uint64(age) <= uint64(silence*c.paddedSpan()) {
		return false
	}
	h.count, h.when = uint16(c.paddedSpan()/age), h.when&^0xff|c.epoch&0xff
	return true
}
