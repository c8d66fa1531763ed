package sim

import (
	"testing"
	"time"

	"github.com/utilcache/utilcache/internal/experiment/policy"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

func TestBudgetOnlineNearsThePlanAndFollowsDemand(t *testing.T) {
	const steady = 120_000
	for topology, interval := range map[string]time.Duration{"tree": 0, "ring": 600 * time.Millisecond} {
		on := func(warmup, requests, shift int64) *scenario.Scenario {
			return load(t, func(o *scenario.Options) {
				o.Topology, o.Contents, o.CacheRatios, o.LinkCosts = topology, 1000, []float64{0.06}, []uint32{10, 100, 1000}
				o.Warmup, o.Requests, o.Shift, o.Every = warmup, requests, shift, steady/6
			})
		}
		o, s := policy.Defaults(), on(0, 2*steady, steady)
		o.Interval = interval
		live := run(t, s, "budget-online", o)
		for _, end := range []int{5, 11} {
			// The plan is for the same requests as the step.
			planned := run(t, on(int64(end)*steady/6, steady/6, steady), "budget", o).Gain
			if first, last := live.Series[end-5].Gain, live.Series[end].Gain; last < 0.95*planned || first > 0.9*planned {
				t.Errorf("%s: up to step %d the gain goes from %.3f to %.3f, and the plan's is %.3f", topology, end, first, last, planned)
			}
		}
		largest := 0
		for _, node := range live.Nodes {
			largest = max(largest, node.Cache)
		}
		if own := s.Topology.Nodes[0].Cache; live.Slots != 60 || largest < 10 || own > 6 {
			t.Errorf("%s: it ends with %d slots and at most %d in a cache, and leaves the scenario's first with %d", topology, live.Slots, largest, own)
		}
	}
}
