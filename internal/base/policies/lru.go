package policies

import "github.com/utilcache/utilcache/internal/base/sets"

func init() {
	rank := &sets.Rank{
		Request: func(c *sets.Clocks, h *sets.History) {
			if h.When == 0 || age(c, h) > 0 {
				c.Clock++
				h.When = c.Clock << 8
			}
		},
		Worth: func(c *sets.Clocks, w *sets.Way) uint64 { return thenByAge(0, c, &w.History) },
		Shown: func(worth uint64) float64 { return float64(worth) - clockMask },
	}
	registry["lce-lru"] = Policy{RankName: "lru", Rank: rank}
	registry["u-lru"] = Policy{RankName: "lru", Rank: rank, Coin: true}
}
