package policies

import (
	"math"

	"github.com/utilcache/utilcache/internal/base/sets"
)

const lcuInterval = 2048

func init() {
	registry["lcu"] = Policy{RankName: "lcu", Rank: &sets.Rank{
		Request: lcuRequest, Worth: lcuWorth, Demand: lcuDemand, Costs: true, GhostRows: 128,
		Shown: func(worth uint64) float64 { return float64(worth>>24) / sets.CostScale },
	}}
}

func lcuCounts(c *sets.Clocks, h *sets.History) (last, current uint32) {
	counts := uint32(h.Count << (8 * epochsSince(c, h)))
	return counts >> 8, counts & 0xff
}

func lcuRequest(c *sets.Clocks, h *sets.History) {
	if tick(c); c.Span >= lcuInterval {
		c.Epoch, c.Span = c.Epoch+1, 0
	}
	last, current := lcuCounts(c, h)
	setCount(c, h, last<<8|min(current+1, 0xff))
}

func lcuWorth(c *sets.Clocks, w *sets.Way) uint64 {
	last, current := lcuCounts(c, &w.History)
	if c.Epoch == 0 {
		last = current
	}
	return thenByAge(uint64(last)*min(w.EWMA, math.MaxUint32), c, &w.History)
}

func lcuDemand(c *sets.Clocks, h *sets.History) uint64 {
	last, current := lcuCounts(c, h)
	return thenByAge(uint64(last+current), c, h)
}
