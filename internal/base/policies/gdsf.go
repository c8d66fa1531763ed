package policies

import (
	"math"

	"github.com/utilcache/utilcache/internal/base/sets"
)

func init() {
	registry["gdsf"] = Policy{RankName: "gdsf", Rank: &sets.Rank{
		Request: gdsfRequest, Worth: gdsfWorth, Evict: gdsfEvict, Forget: gdsfForget, Costs: true,
		Shown: func(worth uint64) float64 { return float64(worth) },
	}}
}

func gdsfRequest(c *sets.Clocks, h *sets.History) {
	h.Count, h.When = min(h.Count, math.MaxUint16-1)+1, c.Clock
}

func gdsfWorth(c *sets.Clocks, w *sets.Way) uint64 {
	credit := min(uint64(w.Count)*max(w.EWMA, sets.CostScale)/sets.CostScale, 1<<31)
	return credit - min(credit, uint64(c.Clock-w.When))
}

func gdsfEvict(c *sets.Clocks, victim *sets.Way, newcomer *sets.History) {
	samples := max(c.Stride, 1)
	c.Clock += uint32((gdsfWorth(c, victim) + uint64(victim.Check%samples)) / uint64(samples))
	newcomer.When = c.Clock
}

func gdsfForget(_ *sets.Clocks, ways []sets.Way) {
	for i := range ways {
		ways[i].Count = 0
	}
}
