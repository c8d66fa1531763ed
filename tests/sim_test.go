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
	t.Parallel()
	for _, row := range icarusRows(t, "expected.csv") {
		trace := testenv.Data(t, "icarus", row.topology+"-requests.csv")
		run := simulate(t, icarusScenario(t, row.topology), "--warmup 5000 --policy "+row.policy, "--trace", trace)[0]
		hits, latency := row.figures[0], row.figures[1]
		// Icarus may return Data by another route of equal cost, which wide does not have.
		slack := map[string]struct{ hits, latency float64 }{"wide": {0, 1e-9}, "tiscali": {0, 1e-4}, "geant": {23, 0.002}}[row.topology]
		if math.Abs(run.Hits-hits) > slack.hits || math.Abs(run.Latency*run.Requests/latency-1) > slack.latency {
			t.Errorf("%v: got %v hits and %.0f ms", row, run.Hits, run.Latency*run.Requests)
		}
	}
}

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

// The runs are fewer or shorter than those of docs/results.md.
func TestSimMeetsTheSingleCacheTable(t *testing.T) {
	t.Parallel()
	policies := []string{"u-lfu", "lce-lfu", "u-lru", "lce-lru"}
	// A small cache needs many draws of the costs, and a large one a long warm-up.
	for flags, shares := range map[string]struct{ docs, paper [4]float64 }{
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
			if !(math.Abs(share-shares.docs[i]) <= 0.007 && math.Abs(share-shares.paper[i]) <= 0.025) {
				t.Errorf("%s: %s has %.3f of the optimum; %.3f in the docs, and %.3f in the paper", flags, policy, share, shares.docs[i], shares.paper[i])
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

// The scenario is that of the lab's table in docs/policies.md, on the model of the kernel's sets.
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

// In a loop over the working set, LRU loses every name of a set that overflows.
func TestSetsLoseLittleOfAWorkingSet(t *testing.T) {
	t.Parallel()
	const contents = 20000
	var loop strings.Builder
	for i := range 2 * contents {
		fmt.Fprintln(&loop, i%contents)
	}
	trace := filepath.Join(t.TempDir(), "loop.txt")
	must(t, os.WriteFile(trace, []byte(loop.String()), 0o600))
	for ratio, most := range map[int]float64{2: 0.01, 3: 0.001} {
		run := simulate(t, "single", fmt.Sprint("--sets --policy lce-lru --warmup ", contents, " --cache-ratio ", ratio), "--trace", trace)[0]
		if t.Logf("%d times its size: %.4f is lost", ratio, 1-run.HitRatio); 1-run.HitRatio > most {
			t.Errorf("want at most %v", most)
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

func TestSimGivesOneResultForOneSeed(t *testing.T) {
	t.Parallel()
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
	t.Parallel()
	for flags, want := range map[string]string{
		"--alpha 0":            "--alpha takes",
		"--alpha NaN":          "--alpha takes",
		"--beta -1":            "--beta takes",
		"--interval 0s":        "--interval takes",
		"--jobs 0":             "--jobs takes",
		"--policy u-lrumap":    `no policy "u-lrumap"`,
		"--policy static":      "needs --plan",
		"--cache-ratio 10000%": "the limit for the kernel's sets",
	} {
		if r := utilcache(t, strings.Fields("sim "+flags)...); r.code == 0 || r.stdout != "" || !strings.Contains(r.stderr, want) {
			t.Errorf("%s: want %q, got %v", flags, want, r)
		}
	}
}
