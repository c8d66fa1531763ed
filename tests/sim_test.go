package tests

import (
	"encoding/csv"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

type simRun struct {
	Policy   string  `json:"policy"`
	Requests float64 `json:"requests"`
	Hits     float64 `json:"hits"`
	HitRatio float64 `json:"hit_ratio"`
	Latency  float64 `json:"latency_ms"`
	Gain     float64 `json:"gain"`
	Seed     uint64  `json:"seed"`
}

// simulate runs sim on a topology. flags are parted by spaces, so paths go in more.
func simulate(t *testing.T, topology, flags string, more ...string) []simRun {
	t.Helper()
	args := append(strings.Fields("sim --json "+flags), "--topology", topology)
	return decode[[]simRun](t, utilcache(t, append(args, more...)...))
}

// meanOf averages a figure over each policy's runs.
func meanOf(runs []simRun, figure func(simRun) float64) map[string]float64 {
	means, counts := map[string]float64{}, map[string]float64{}
	for _, run := range runs {
		counts[run.Policy]++
		means[run.Policy] += (figure(run) - means[run.Policy]) / counts[run.Policy]
	}
	return means
}

func meanGains(runs []simRun) map[string]float64 {
	return meanOf(runs, func(r simRun) float64 { return r.Gain })
}

func icarusScenario(t *testing.T, name string) string {
	return testenv.Data(t, "icarus", name+".json")
}

// icarusRow is a topology, a policy and the numbers that follow them.
type icarusRow struct {
	topology, policy string
	figures          []float64
}

func icarusRows(t *testing.T, name string) (rows []icarusRow) {
	file, err := os.Open(testenv.Data(t, "icarus", name))
	must(t, err)
	defer file.Close()
	records, err := csv.NewReader(file).ReadAll()
	must(t, err)
	if len(records) < 2 {
		t.Fatalf("%s has no rows", name)
	}
	for _, record := range records[1:] {
		row := icarusRow{topology: record[0], policy: record[1]}
		for _, cell := range record[2:] {
			figure, err := strconv.ParseFloat(cell, 64)
			must(t, err)
			row.figures = append(row.figures, figure)
		}
		rows = append(rows, row)
	}
	return rows
}

func TestSimMatchesIcarusOnItsRequests(t *testing.T) {
	for _, row := range icarusRows(t, "expected.csv") {
		trace := testenv.Data(t, "icarus", row.topology+"-requests.csv")
		run := simulate(t, icarusScenario(t, row.topology), "--warmup 5000 --policy "+row.policy, "--trace", trace)[0]
		hits, latency := row.figures[0], row.figures[1]
		// Icarus may return Data by another route of equal cost, which wide does not have.
		hitSlack, latencySlack := 30.0, 0.003*latency
		if row.topology == "wide" {
			hitSlack, latencySlack = 0, 1e-3
		}
		if math.Abs(run.Hits-hits) > hitSlack || math.Abs(run.Latency*run.Requests-latency) > latencySlack {
			t.Errorf("%v: got %v hits and %.0f ms", row, run.Hits, run.Latency*run.Requests)
		}
	}
}

func TestSimMatchesIcarusUnderZipf(t *testing.T) {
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

func TestSimMeetsTheSingleCacheTable(t *testing.T) {
	policies := []string{"u-lfu", "lce-lfu", "u-lru", "lce-lru"}
	// A small cache needs many draws of the costs, and a large one a long warm-up.
	for flags, shares := range map[string][4]float64{
		"--zipf 0.6 --cache-ratio 1% --runs 4 --warmup 15e5":   {.987, .691, .433, .223},
		"--zipf 0.8 --cache-ratio 1% --runs 20 --warmup 3e5":   {.993, .802, .641, .451},
		"--zipf 1.0 --cache-ratio 1% --runs 20 --warmup 2e5":   {.997, .896, .830, .707},
		"--zipf 0.8 --cache-ratio 0.1% --runs 50 --warmup 5e4": {.992, .753, .422, .233},
		"--zipf 0.8 --cache-ratio 10% --runs 4 --warmup 15e5":  {.993, .821, .846, .635},
	} {
		gain := meanGains(simulate(t, "single", flags+" --contents 30000 --requests 5e4 --policy offline-greedy,"+strings.Join(policies, ",")))
		for i, policy := range policies {
			share := gain[policy] / gain["offline-greedy"]
			t.Logf("%s: %s has %.3f of the optimum", flags, policy, share)
			if !(math.Abs(share-shares[i]) <= 0.03) {
				t.Errorf("%s: %s has %.3f of the optimum, and %.3f in the paper", flags, policy, share, shares[i])
			}
		}
	}
}

// This uses a tenth of the papers' catalogue; docs/results.md has the figures at full size.
func TestUtilityComesCloseToTheOfflineGreedy(t *testing.T) {
	const flags = "--link-costs 10,100,1000 --contents 30000 --warmup 9e5 --requests 3e5"
	for _, name := range []string{"geant", "tiscali", "wide"} {
		for _, ratio := range []string{"1%", "5%"} {
			gain := meanGains(simulate(t, icarusScenario(t, name), flags+" --policy utility,offline-greedy --cache-ratio "+ratio))
			share := gain["utility"] / gain["offline-greedy"]
			t.Logf("%s at %s: %.3f", name, ratio, share)
			if !(share >= 0.97) {
				t.Errorf("%s at %s: utility saves %.3f of what the offline greedy does", name, ratio, share)
			}
		}
	}
}

// This keeps the whole catalogue, since a smaller one flatters utility, but has fewer requests.
func TestUtilityGainsFarMoreThanLRU(t *testing.T) {
	const flags = "--link-costs 10,100,1000 --contents 300000 --warmup 6e5 --requests 2e5"
	for _, name := range []string{"geant", "tiscali"} {
		gain := meanGains(simulate(t, icarusScenario(t, name), flags+" --policy utility,lce-lru --cache-ratio 1% --runs 5"))
		times := gain["utility"] / gain["lce-lru"]
		t.Logf("%s: %.2f", name, times)
		if !(times >= 2.5) {
			t.Errorf("%s: utility has %.2f times the gain of lce-lru", name, times)
		}
	}
}

func TestSimWithSetsAgreesWithLab(t *testing.T) {
	testenv.Root(t)
	// Both take the plan's sizes, 64 slots a node, and static its contents.
	scenario := strings.Fields("--topology tree:2,2 --link-costs 10,100,1000 --contents 2000 --cache-ratio 0.224")
	plan := filepath.Join(t.TempDir(), "plan.yaml")
	if r := utilcache(t, append([]string{"plan", "offline-greedy", "--output", plan}, scenario...)...); r.code != 0 {
		t.Fatal(r)
	}
	flags := slices.Concat(scenario, []string{"--json", "--plan", plan, "--warmup", "30000", "--requests", "60000",
		"--policy", "lce-lru,u-lru,lce-lfu,u-lfu,lcu,utility,static"})
	simulated := meanGains(decode[[]simRun](t, utilcache(t, append([]string{"sim", "--sets"}, flags...)...)))
	// Requests under way together may share one Data, which sim does not model; a small window keeps that steady.
	measured := meanGains(decode[[]simRun](t, utilcache(t, append([]string{"lab", "--window", "8"}, flags...)...)))
	for policy, gain := range simulated {
		t.Logf("%s: sim %.4f, lab %.4f", policy, gain, measured[policy])
		if !(math.Abs(gain/measured[policy]-1) <= 0.03) {
			t.Errorf("%s: a gain of %.4f in sim, and %.4f in lab", policy, gain, measured[policy])
		}
	}
}

func TestSimGivesOneResultForOneSeed(t *testing.T) {
	const flags = "--contents 500 --cache-ratio 0.2 --warmup 1000 --requests 5000 --link-costs 1,10,100 " +
		"--policy u-lru,u-lfu,utility,lcu,cl4m,random,bernoulli,probcache,popcache,hash-routing,magic,grd,greedy-caching"
	runs := simulate(t, "grid:4", flags+" --runs 2 --jobs 4")
	if again := simulate(t, "grid:4", flags+" --runs 2 --jobs 1"); !reflect.DeepEqual(runs, again) {
		t.Errorf("two sweeps differ:\n%v\n%v", runs, again)
	}
	for i, alone := range simulate(t, "grid:4", fmt.Sprint(flags, " --seed ", runs[1].Seed)) {
		if first, second := runs[2*i], runs[2*i+1]; alone != second || first.Gain == second.Gain {
			t.Errorf("the runs gave %v and %v, and the second one's seed %v", first, second, alone)
		}
	}
}

func TestSimRefusesBadSettings(t *testing.T) {
	for flags, want := range map[string]string{
		"--alpha 0":         "--alpha takes",
		"--alpha NaN":       "--alpha takes",
		"--beta -1":         "--beta takes",
		"--interval 0s":     "--interval takes",
		"--jobs 0":          "--jobs takes",
		"--policy u-lrumap": `no policy "u-lrumap"`,
		"--policy static":   "needs --plan",
		"--cache-ratio 100": "the limit for the kernel's sets",
	} {
		if r := utilcache(t, strings.Fields("sim "+flags)...); r.code == 0 || r.stdout != "" || !strings.Contains(r.stderr, want) {
			t.Errorf("%s: want %q, got %v", flags, want, r)
		}
	}
}
