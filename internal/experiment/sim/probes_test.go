package sim

import (
	"testing"

	"github.com/utilcache/utilcache/internal/experiment/policy"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// The cache holds the whole catalogue, so after the warm-up only probes cross the second link.
func TestProbesCostButNobodyWaitsForThem(t *testing.T) {
	const line = `
nodes: [{id: u, role: consumer}, {id: n, cache: 400}, {id: p, role: producer}]
links: [{a: u, b: n, delay: 1, cost: 1}, {a: n, b: p, delay: 30, cost: 100}]
`
	s := loadText(t, line, func(o *scenario.Options) { o.Contents, o.Warmup, o.Requests, o.Every = 20, 10_000, 400_000, 400_000 })
	for _, name := range []string{"utility", "u-lru", "gdsf"} {
		r := run(t, s, name, policy.Defaults())
		probes := float64(r.Links[1].Data)
		if r.HitRatio != 1 || probes == 0 {
			t.Fatalf("%s: want only hits, and some probes: %+v", name, r)
		}
		if cost := 1 + 100*probes/400_000; r.MeanHops != 1 || r.LatencyMS != 2 || !near(r.LinkCost, cost) || !near(r.Series[0].LinkCost, cost) {
			t.Errorf("%s: want 1 hop, 2 ms and a cost of %v, in the series too: %+v", name, cost, r)
		}
	}
}
