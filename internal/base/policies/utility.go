package policies

import "github.com/utilcache/utilcache/internal/base/sets"

const (
	rateOne    = 1 << 23
	maxSpan    = 32768
	minSpan    = 1024
	silence    = 11
	soon       = 12
	rare       = 64
	lately     = 8
	burstOne   = 1 << 24
	burstShift = 7
	freshShift = 2
	burstNoise = burstOne / 50
	bursty     = burstOne / 16
)

func init() {
	registry["utility"] = Policy{RankName: "utility", Rank: &sets.Rank{
		Request: utilityRequest, Demand: byCount, Missed: utilityMissed, Review: utilityReview, Costs: true, GhostRows: 32,
		Worth: func(c *sets.Clocks, w *sets.Way) uint64 { return valueOf(c, w, 0, 0) },
		Bid:   utilityBid,
		Corrected: func(c *sets.Clocks) {
			if c.Span > minSpan {
				halveCounts(c)
			}
		},
		Shown: func(worth uint64) float64 { return float64(worth) / rateOne / sets.CostScale },
	}}
}

func span(c *sets.Clocks) uint32 { return c.Span + sets.Ways }

func isRare(c *sets.Clocks, count uint32) bool { return count*rare < span(c)+rare }

func learnBurst(c *sets.Clocks, count uint32, prompt bool) {
	surprise := -int32(min(uint64(count+1)*soon*uint64(burstOne/(span(c)+rare)), burstOne))
	if prompt {
		surprise += burstOne
	}
	c.Burst += (surprise - c.Burst) >> burstShift
}

func utilityMissed(c *sets.Clocks, h *sets.History) {
	if !isRare(c, count(c, h)) && age(c, h) >= soon {
		learnBurst(c, count(c, h), false)
	}
	if !c.Shared && count(c, h) > 0 && age(c, h) == 0 {
		c.Clock++
	}
}

func utilityRequest(c *sets.Clocks, h *sets.History) {
	since, share := age(c, h), uint32(sets.Ways)
	if c.Shared {
		share = 2
	}
	if since < lately && count(c, h)*share >= span(c) {
		return
	}
	if tick(c); c.Span >= maxSpan || c.Span >= minSpan && c.Burst > bursty {
		halveCounts(c)
	}
	n := count(c, h)
	if isRare(c, n) {
		learnBurst(c, n, n > 0 && since < soon)
	}
	if since > 0 || n == 0 || c.Burst > burstOne*3/4 {
		n++
	}
	setCount(c, h, n)
}

func valueOf(c *sets.Clocks, w *sets.Way, halvesLess, fresh uint32) uint64 {
	rate := uint64((2*count(c, &w.History) - halvesLess) * (rateOne / 2 / span(c)))
	if c.Burst > burstNoise {
		rate += uint64(uint32(c.Burst-burstNoise) / 8 * 3 << fresh / (age(c, &w.History) + 2))
	}
	return rate * (w.EWMA + 1)
}

func utilityBid(c *sets.Clocks, w *sets.Way) uint64 {
	var fresh uint32
	if c.Shared {
		fresh = freshShift
	}
	return valueOf(c, w, min(count(c, &w.History)/2, 1), fresh)
}

func utilityReview(c *sets.Clocks, h *sets.History) bool {
	if uint64(count(c, h))*uint64(age(c, h)) <= uint64(silence*span(c)) {
		return false
	}
	h.Count, h.When = uint16(span(c)/age(c, h)), h.When&^0xff|c.Epoch&0xff
	return true
}
