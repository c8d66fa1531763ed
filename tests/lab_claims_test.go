//go:build slow

package tests

import (
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

func TestLabAgreesWithIcarus(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	expected, err := os.ReadFile(testenv.Data(t, "icarus", "expected.csv"))
	must(t, err)
	_, row, _ := strings.Cut(string(expected), "wide,lce-lru,")
	var hits, latency float64
	_, err = fmt.Sscanf(row, "%f,%f", &hits, &latency)
	must(t, err)

	scenario := []string{"--topology", testenv.Data(t, "icarus", "wide.json"), "--trace", testenv.Data(t, "icarus", "wide-requests.csv")}
	// How far requests overlap depends on the scheduler. One at a time, only the sets differ from Icarus.
	for flags, slack := range map[string]float64{"": 0.025, "--window 1": 0.002} {
		run := decode[[]labRun](t, utilcache(t, append(strings.Fields("lab --warmup 5000 --policy lce-lru --json "+flags), scenario...)...))[0]
		t.Logf("%q: %d hits", flags, run.Hits)
		if run.Requests != 15_000 || run.Lost != 0 || math.Abs(float64(run.Hits)/hits-1) > slack || math.Abs(run.Latency*15_000/latency-1) > slack/3 {
			t.Errorf("%q: got %+v, want %.0f hits and %.2f ms", flags, run, hits, latency/15_000)
		}
		// Each link costs its delay, and Data crosses it one way.
		if math.Abs(2*run.LinkCost-run.Latency) > 1e-6 {
			t.Errorf("a link cost of %v does not match an RTT of %v ms", run.LinkCost, run.Latency)
		}
	}
}

func TestSimWithSetsAgreesWithLab(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	// Both take the plan's sizes, 64 slots a node, and static its contents.
	scenario := strings.Fields("--topology tree:2,2 --link-costs 10,100,1000 --contents 2000 --cache-ratio 0.224")
	plan := filepath.Join(t.TempDir(), "plan.yaml")
	if r := utilcache(t, append([]string{"plan", "offline-greedy", "--output", plan}, scenario...)...); r.code != 0 {
		t.Fatal(r)
	}
	for _, policy := range []string{"lce-lru", "u-lru", "lce-lfu", "u-lfu", "lcu", "utility", "static"} {
		flags := slices.Concat(scenario, []string{"--json", "--plan", plan, "--warmup", "30000", "--requests", "60000", "--policy", policy})
		simulated := decode[[]simRun](t, utilcache(t, append([]string{"sim", "--sets"}, flags...)...))[0].Gain
		// Requests under way together act as extra slots, which sim does not model; a small window keeps that small.
		measured := decode[[]simRun](t, utilcache(t, append([]string{"lab", "--window", "2"}, flags...)...))[0].Gain
		t.Logf("%s: sim %.4f, lab %.4f", policy, simulated, measured)
		slack := 0.015
		if strings.HasPrefix(policy, "u-") {
			slack = 0.026 // the kernel's coin has no seed
		}
		if !(math.Abs(simulated/measured-1) <= slack) {
			t.Errorf("%s: a gain of %.4f in sim, and %.4f in lab", policy, simulated, measured)
		}
	}
}

// Long memory loses to recency on real traces, unless it adapts.
func TestUtilityLeadsOnWebTraces(t *testing.T) {
	t.Parallel()
	for trace, contents := range map[string]float64{"web07.txt": 20484, "web12.txt": 13756} {
		// The kernel's coin has no seed, and the lab gives its LRU map one CPU, on which it does best.
		// The narrowest leads are then 9.5% in one run, and 2.4% in the mean of the three of docs/results.md.
		for slots, want := range map[float64]struct {
			lead float64
			runs string
		}{128: {0.09, "1"}, 1024: {0.02, "3"}} {
			r := start(t, testenv.Namespace(t), exec.Command(binary, "lab", "--topology", "single", "--json",
				"--trace", testenv.Data(t, "traces", trace), "--warmup", "0", "--link-costs", "10,100,1000", "--cache-ratio", fmt.Sprint(slots/contents),
				"--policy", "utility,u-lru,u-lrumap", "--runs", want.runs)).wait()
			gain := meanGains(decode[[]simRun](t, r))
			lead := gain["utility"]/max(gain["u-lru"], gain["u-lrumap"]) - 1
			t.Logf("%s, %v slots: a lead of %.4f, from %v", trace, slots, lead, gain)
			if len(gain) != 3 || !(lead >= want.lead) || gain["utility"] < 1.05*gain["u-lru"] {
				t.Errorf("%s, %v slots: want a lead of %v, and of 0.05 over u-lru", trace, slots, want.lead)
			}
		}
	}
}

func TestDemoPaysLessWithCostAwareness(t *testing.T) {
	t.Parallel()
	demo, checkClean := startLab(t, "demo", "--json")
	gain := map[string]float64{}
	for _, run := range decode[[]labRun](t, demo.wait()) {
		if run.HitRatio <= 0 || run.HitRatio >= 1 || run.Rate <= 0 || run.Lost != 0 {
			t.Errorf("implausible: %+v", run)
		}
		gain[run.Policy] = run.Gain
	}
	checkClean()
	for _, c := range []struct {
		better, worse string
		times         float64
	}{
		{"lce-lfu", "lce-lru", 1.35},
		{"utility", "lce-lfu", 1.2},
		{"u-lrumap", "lce-lrumap", 1.1},
	} {
		times := gain[c.better] / gain[c.worse]
		t.Logf("%s has %.3f times the gain of %s", c.better, times, c.worse)
		if gain[c.worse] <= 0 || times < c.times {
			t.Errorf("%s should have %v times the gain of %s: %v", c.better, c.times, c.worse, gain)
		}
	}
}
