package policies

import (
	"math"

	"github.com/utilcache/utilcache/internal/base/sets"
)

func init() {
	rank := &sets.Rank{
		Request: lfuRequest, Demand: byCount, Bid: lfuBid, GhostRows: 128,
		Forget: func(c *sets.Clocks, _ []sets.Way) { c.Epoch += 16 },
		Worth:  func(c *sets.Clocks, w *sets.Way) uint64 { return byCount(c, &w.History) },
		Shown:  func(worth uint64) float64 { return float64(worth >> 24) },
	}
	registry["lce-lfu"] = Policy{RankName: "lfu", Rank: rank}
	registry["u-lfu"] = Policy{RankName: "lfu", Rank: rank, Coin: true}
}

func lfuRequest(c *sets.Clocks, h *sets.History) {
	tick(c)
	if count(c, h) == math.MaxUint16 {
		halveCounts(c)
	}
	setCount(c, h, count(c, h)+1)
}

func lfuBid(c *sets.Clocks, w *sets.Way) uint64 {
	if count(c, &w.History) > 1 {
		return byCount(c, &w.History) - clockMask
	}
	return byCount(c, &w.History)
}
