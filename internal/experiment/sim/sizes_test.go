package sim

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/experiment/plan"
	"github.com/utilcache/utilcache/internal/experiment/policy"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/internal/testenv"
)

var (
	uniform   = scenario.Sizes{Low: 100, High: 8000}
	lognormal = scenario.Sizes{Median: 4000, Sigma: 1.5}
)

// Where all contents have one size, a budget is only another way to count slots.
func TestEachPolicyTakesABudgetAsItsSlotsOrRefusesIt(t *testing.T) {
	common := func(o *scenario.Options) {
		o.Topology, o.LinkCosts, o.Contents, o.Warmup, o.Requests = "tree:2,2", []uint32{10, 100, 1000}, 1000, 2000, 10_000
	}
	slots := load(t, func(o *scenario.Options) { common(o); o.CacheRatios = []float64{0.14} })
	bytes := load(t, func(o *scenario.Options) {
		common(o)
		o.Sizes, o.CacheSizes = scenario.Sizes{Low: 1024, High: 1024}, []scenario.ByteCount{20 * 1024}
	})
	for _, name := range policy.Names() {
		got, err := Run(t.Context(), bytes, name, policy.Defaults(), nil)
		if name == "belady" || name == "static" || name == "budget-online" || slices.Contains(plan.Names(), name) {
			if err == nil || name != "static" && !strings.Contains(err.Error(), "--cache-size") {
				t.Errorf("%s: got %v", name, err)
			}
			continue
		}
		slack := 0.0
		if name == "utility" { // whose sets give way to shards
			slack = 0.05
		}
		if want := run(t, slots, name, policy.Defaults()); err != nil || math.Abs(got.Gain-want.Gain) > slack*want.Gain {
			t.Errorf("%s gains %v in bytes, and %v in slots: %v", name, got.Gain, want.Gain, err)
		}
	}
}

func TestABudgetBeyondTheCatalogueHoldsAllOfIt(t *testing.T) {
	s := load(t, func(o *scenario.Options) {
		o.Topology, o.Contents, o.Requests = "single", 20, 1000
		o.Sizes, o.CacheSizes = scenario.Sizes{Low: 1, High: 9}, []scenario.ByteCount{1 << 40}
	})
	for _, name := range []string{"utility", "arc", "gdsf"} {
		if got := run(t, s, name, policy.Defaults()); got.HitRatio != 1 {
			t.Errorf("%s hits %v", name, got.HitRatio)
		}
	}
}

func TestOptimizeChoosesWhatIsSaved(t *testing.T) {
	for _, budget := range []bool{true, false} {
		var of [2]*scenario.Scenario
		for i := range of {
			of[i] = load(t, func(o *scenario.Options) {
				o.Topology, o.LinkCosts, o.Contents, o.Warmup, o.Requests = "single", []uint32{7}, 5000, 30_000, 30_000
				if o.Sizes, o.PerByte, o.CacheRatios = uniform, i == 1, []float64{0.05}; budget {
					o.CacheRatios, o.CacheSizes = nil, []scenario.ByteCount{1e6}
				}
			})
		}
		for _, name := range []string{"utility", "gdsf", "lcu", "grd", "magic"} {
			requests, bytes := run(t, of[0], name, policy.Defaults()), run(t, of[1], name, policy.Defaults())
			if requests.HitRatio <= bytes.HitRatio || *requests.ByteHitRatio >= *bytes.ByteHitRatio {
				t.Errorf("%s, budget %v: for requests it hits %.3f and %.3f of the bytes; for bytes, %.3f and %.3f",
					name, budget, requests.HitRatio, *requests.ByteHitRatio, bytes.HitRatio, *bytes.ByteHitRatio)
			}
			// Costs are equal, so the gain is one of the hit ratios, less a few probes.
			if math.Abs(requests.Gain-requests.HitRatio) > 0.002 || math.Abs(bytes.Gain-*bytes.ByteHitRatio) > 0.002 || bytes.NoCacheLinkCost != 7 {
				t.Errorf("%s, budget %v: the gains are %.3f and %.3f", name, budget, requests.Gain, bytes.Gain)
			}
		}
	}
}

// GDSF stores every newcomer, and so catches the bursts of large objects, which a bid by age alone would turn away.
func TestUtilityKeepsUpWithGDSFOnBurstsOfMixedSizes(t *testing.T) {
	for _, trace := range []string{"web07.txt", "web12.txt"} {
		s := load(t, func(o *scenario.Options) {
			o.Topology, o.Trace, o.Sizes, o.CacheSizes = "single", testenv.Data(t, "traces", trace), lognormal, []scenario.ByteCount{2e6}
		})
		if ours, theirs := run(t, s, "utility", policy.Defaults()), run(t, s, "gdsf", policy.Defaults()); ours.HitRatio < theirs.HitRatio-0.003 {
			t.Errorf("%s: utility hits %.4f, and gdsf %.4f", trace, ours.HitRatio, theirs.HitRatio)
		}
	}
}

// With equal costs, the gain is the hit ratio.
func TestUtilityIsNotBehindGDSFUnderABudget(t *testing.T) {
	for _, sizes := range []scenario.Sizes{uniform, lognormal} {
		for _, costs := range [][]uint32{{1}, {10, 100, 1000}} {
			for zipf, budget := range map[float64]scenario.ByteCount{0.6: 8e6, 0.8: 200e3, 1: 2e6} {
				t.Run(fmt.Sprint(&sizes, costs, zipf), func(t *testing.T) {
					s := load(t, func(o *scenario.Options) {
						o.Topology, o.LinkCosts, o.Contents, o.Warmup, o.Requests = "single", costs, 20_000, 100_000, 100_000
						o.Zipf, o.Sizes, o.CacheSizes = []float64{zipf}, sizes, []scenario.ByteCount{budget}
					})
					if ours, theirs := run(t, s, "utility", policy.Defaults()), run(t, s, "gdsf", policy.Defaults()); ours.Gain < theirs.Gain {
						t.Errorf("utility gains %.4f, and gdsf %.4f", ours.Gain, theirs.Gain)
					}
				})
			}
		}
	}
}
