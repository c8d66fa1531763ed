package sim

import (
	"slices"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/experiment/policy"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

func TestTheDefaultWarmupHasBounds(t *testing.T) {
	for _, c := range []struct {
		contents    int
		zipf, ratio float64
		want        int64
	}{{1000, 0.8, 0.1, 100_000}, {100_000, 3, 0.5, 100_000}, {100_000, 2000, 0.5, 100_000}, {10_000, 0, 0.1, 400_000}, {2_000_000, 0.8, 0.5, 20_000_000}} {
		s := load(t, func(o *scenario.Options) {
			o.Topology, o.Contents, o.Zipf, o.CacheRatios = "single", c.contents, []float64{c.zipf}, []float64{c.ratio}
		})
		noted := slices.ContainsFunc(s.Topology.Notes, func(note string) bool { return strings.Contains(note, "--warmup") })
		if s.Warmup != c.want || noted != (c.want == 20_000_000) {
			t.Errorf("%+v: the warm-up is %d, with the notes %q", c, s.Warmup, s.Topology.Notes)
		}
	}
}

// With a memory that suits neither the run nor its shifts, grd is an LRU and lcu a FIFO.
func TestPoliciesThatForgetSuitTheRun(t *testing.T) {
	for _, c := range []struct {
		requests, shift int64
		rate            float64
	}{{20_000, 0, 0}, {20_000, 0, 1e6}, {20_000, 0, 0.01}, {200_000, 10_000, 0}} {
		s := load(t, func(o *scenario.Options) {
			o.Topology, o.Contents, o.CacheRatios, o.LinkCosts = "single", 10_000, []float64{0.01}, []uint32{1}
			o.Warmup, o.Requests, o.Shift, o.Rate = 0, c.requests, c.shift, c.rate
		})
		lru := run(t, s, "lce-lru", policy.Defaults()).HitRatio
		for _, o := range []policy.Options{policy.Defaults(), {Sets: true, Alpha: 1}} {
			for _, name := range []string{"grd", "lcu"} {
				if o.Sets && c.shift > 0 {
					continue // the kernel's interval is fixed
				}
				if hits := run(t, s, name, o).HitRatio; hits < 1.25*lru {
					t.Errorf("%+v, %+v: %s hits %.3f, and LRU %.3f", c, o, name, hits, lru)
				}
			}
		}
	}
}
