package policies

import "github.com/utilcache/utilcache/internal/base/sets"

const (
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

func init() {
	registry["utility"] = Policy{RankName: "utility", Rank: &sets.Rank{
		Request: utilityRequest, Demand: utilityDemand, Review: utilityReview, Costs: true, Refuses: true,
		Worth: func(c *sets.Clocks, w *sets.Way) uint64 { return utilityDemand(c, &w.History) * (w.Mean + 1) },
		Corrected: func(c *sets.Clocks) {
			if c.Span > minSpan {
				halveCounts(c)
			}
		},
		Shown: func(worth uint64) float64 { return float64(worth) / rateOne / sets.CostScale },
	}}
}

func span(c *sets.Clocks) uint32 { return c.Span + sets.Ways }

func learnBurst(c *sets.Clocks, count, age uint32) {
	if count*soon*4 >= span(c) {
		return
	}
	surprise := -int32((count + 1) * soon * (burstOne / span(c)))
	if count > 0 && age <= soon {
		surprise += burstOne
	}
	c.Burst += (surprise - burstAtFirst - c.Burst) >> burstShift
}

func utilityRequest(c *sets.Clocks, h *sets.History) {
	if tick(c); c.Span >= maxSpan {
		halveCounts(c)
	}
	learnBurst(c, count(c, h), age(c, h))
	setCount(c, h, count(c, h)+1)
}

func utilityDemand(c *sets.Clocks, h *sets.History) uint64 {
	beta := uint32(max(c.Burst+burstAtFirst-burstNoise, 0)) / 4
	return uint64(count(c, h)*(rateOne/span(c)) + beta/(age(c, h)+2))
}

func utilityReview(c *sets.Clocks, h *sets.History) bool {
	if uint64(count(c, h))*uint64(age(c, h)) <= uint64(silence*span(c)) {
		return false
	}
	h.Count, h.When = uint16(span(c)/age(c, h)), h.When&^0xff|c.Epoch&0xff
	return true
}
