//go:build reproduce

package tests

import (
	"math"
	"strings"
	"testing"
)

func TestSimMatchesIcarusUnderZipf(t *testing.T) {
	t.Parallel()
	seen := map[string][]simRun{}
	for _, row := range icarusRows(t, "zipf.csv") {
		key := row.topology + " " + row.policy
		if seen[key] == nil {
			seen[key] = simulate(t, icarusScenario(t, row.topology), "--warmup 3e5 --requests 1e5 --runs 4 --policy "+row.policy)
		}
		hitRatio := meanOf(seen[key], func(r simRun) float64 { return r.HitRatio })[row.policy]
		latency := meanOf(seen[key], func(r simRun) float64 { return r.Latency })[row.policy]
		// Placement moves Icarus's own hit ratio by 0.015 between seeds, and its latency by 1.4%.
		if math.Abs(hitRatio-row.figures[1]) > 0.015 || math.Abs(latency/row.figures[2]-1) > 0.015 {
			t.Errorf("%v: got a hit ratio of %.4f and %.2f ms", row, hitRatio, latency)
		}
	}
}

// The figures are shares of the optimum. Those called full are ours, from the whole of examples/papers/utilcache-4.yaml,
// and those called paper are from the authors' data. The runs here are fewer or shorter than that file's.
func TestSimMeetsTheSingleCacheTable(t *testing.T) {
	t.Parallel()
	policies := []string{"u-lfu", "lce-lfu", "u-lru", "lce-lru"}
	// A small cache needs many draws of the costs, and a large one a long warm-up.
	for flags, shares := range map[string]struct{ full, paper [4]float64 }{
		"--zipf 0.6 --cache-ratio 1% --runs 4 --warmup 15e5":   {[4]float64{.989, .687, .436, .228}, [4]float64{.987, .691, .433, .223}},
		"--zipf 0.8 --cache-ratio 1% --runs 20 --warmup 3e5":   {[4]float64{.991, .802, .638, .453}, [4]float64{.993, .802, .641, .451}},
		"--zipf 1.0 --cache-ratio 1% --runs 20 --warmup 2e5":   {[4]float64{.994, .890, .817, .688}, [4]float64{.997, .896, .830, .707}},
		"--zipf 0.8 --cache-ratio 0.1% --runs 50 --warmup 5e4": {[4]float64{.998, .747, .412, .224}, [4]float64{.992, .753, .422, .233}},
		"--zipf 0.8 --cache-ratio 10% --runs 4 --warmup 15e5":  {[4]float64{.985, .820, .845, .639}, [4]float64{.993, .821, .846, .635}},
	} {
		gain := meanGains(simulate(t, "single", flags+" --contents 30000 --requests 5e4 --policy offline-greedy,"+strings.Join(policies, ",")))
		for i, policy := range policies {
			share := gain[policy] / gain["offline-greedy"]
			t.Logf("%s: %s has %.3f of the optimum", flags, policy, share)
			if !(math.Abs(share-shares.full[i]) <= 0.007 && math.Abs(share-shares.paper[i]) <= 0.025) {
				t.Errorf("%s: %s has %.3f of the optimum; %.3f in the full run, and %.3f in the paper", flags, policy, share, shares.full[i], shares.paper[i])
			}
		}
	}
}

// This uses a tenth of the papers' catalogue; docs/results.md has the figures at full size.
func TestUtilityComesCloseToTheOfflineGreedy(t *testing.T) {
	t.Parallel()
	const flags = "--link-costs 10,100,1000 --contents 30000 --warmup 9e5 --requests 3e5 --policy utility,offline-greedy"
	for _, c := range []struct {
		name, ratio string
		least       float64
	}{
		{"geant", "1%", 0.975},
		{"geant", "5%", 0.97},
		{"tiscali", "1%", 0.98},
		{"tiscali", "5%", 0.975},
		{"wide", "1%", 0.96},
		{"wide", "5%", 0.96},
	} {
		gain := meanGains(simulate(t, icarusScenario(t, c.name), flags+" --cache-ratio "+c.ratio))
		share := gain["utility"] / gain["offline-greedy"]
		t.Logf("%s at %s: %.4f", c.name, c.ratio, share)
		if !(share >= c.least) {
			t.Errorf("%s at %s: utility saves %.3f of what the offline greedy does, want %v", c.name, c.ratio, share, c.least)
		}
	}
}

// This keeps the whole catalogue, since a smaller one flatters utility, but has fewer requests.
func TestUtilityGainsFarMoreThanLRU(t *testing.T) {
	t.Parallel()
	const flags = "--link-costs 10,100,1000 --contents 300000 --warmup 6e5 --requests 2e5"
	for name, least := range map[string]float64{"geant": 2.7, "tiscali": 2.9} {
		gain := meanGains(simulate(t, icarusScenario(t, name), flags+" --policy utility,lce-lru --cache-ratio 1% --runs 5"))
		times := gain["utility"] / gain["lce-lru"]
		t.Logf("%s: %.2f", name, times)
		if !(times >= least) {
			t.Errorf("%s: utility has %.2f times the gain of lce-lru", name, times)
		}
	}
}

// The scenario is that of the lab's table for networks in docs/results.md, on the model of the kernel's sets.
func TestCountingGivesMostOfTheLeadAndCostTheRest(t *testing.T) {
	t.Parallel()
	const flags = "--sets --link-costs 10,100,1000 --contents 300000 --cache-ratio 1% --warmup 5e5 --requests 5e5"
	for name, want := range map[string]float64{"geant": 0.07, "tiscali": 0.14} {
		gain := meanGains(simulate(t, icarusScenario(t, name), flags+" --policy lce-lru,lce-lfu,utility"))
		counting, cost := gain["lce-lfu"]-gain["lce-lru"], gain["utility"]-gain["lce-lfu"]
		if added := cost / gain["lce-lfu"]; !(math.Abs(added-want) <= 0.005) || counting < cost {
			t.Errorf("%s: cost adds %.3f, want %v, and less than counting does: %v", name, added, want, gain)
		}
	}
}
