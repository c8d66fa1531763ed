package tests

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

type planRun struct {
	labRun
	Slots, Held int
	Bound       float64 `json:"l_star"`
}

func planRuns(t *testing.T, line string, more ...string) []planRun {
	t.Helper()
	return decode[[]planRun](t, utilcache(t, append(strings.Fields(line+" --json"), more...)...))
}

// With --counted, a plan's figures are those of the very requests that a run makes.
func TestPlanDoesWhatItPredicts(t *testing.T) {
	t.Parallel()
	const flags = " --topology ring:4,consumers=3,producers=2,cache=5 --link-costs 10,100,1000 --contents 200 --warmup 2000 --requests 1000"
	for planner, name := range map[string]string{"offline-greedy": "a.yaml", "greedy-caching": "b.json", "budget": "c"} {
		file := filepath.Join(t.TempDir(), name)
		want := planRuns(t, "plan --counted "+planner+flags, "-o", file)[0]
		if want.Gain <= 0 || want.Gain > want.Bound+1e-9 || want.Held > 20 {
			t.Errorf("%s: %+v", planner, want)
		}
		got := planRuns(t, "sim --policy static"+flags, "--plan", file)[0]
		if math.Abs(got.Gain-want.Gain)+math.Abs(got.HitRatio-want.HitRatio)+math.Abs(got.Latency-want.Latency) > 1e-9 {
			t.Errorf("%s: sim gives %+v, plan %+v", planner, got, want)
		}
		t.Run(planner+" in the lab", func(t *testing.T) {
			testenv.Root(t)
			// A node holds a planned content only once it has passed, and a few may not have.
			if got := planRuns(t, "lab --policy static"+flags, "--plan", file)[0]; math.Abs(got.Gain/want.Gain-1) > 0.03 {
				t.Errorf("lab gains %v, plan %v", got.Gain, want.Gain)
			}
		})
	}
}

func TestPlanWorkedExample(t *testing.T) {
	t.Parallel()
	const flags = " --topology ../examples/scenarios/greedy-caching.yaml --contents 2 --zipf 0.585"
	for line, want := range map[string]float64{
		"plan greedy-caching": 1470,
		"sim --policy static --plan ../examples/scenarios/greedy-caching-popular.plan.yaml": 1670,
	} {
		if got := planRuns(t, line+flags)[0].LinkCost; math.Abs(got-want) > 10 {
			t.Errorf("%s: %v ms, want %v", line, got, want)
		}
	}
}

// The settings are those of examples/papers/budget-1.yaml, whose result docs/results.md gives.
func TestPlanFollowsListsOfBudgets(t *testing.T) {
	t.Parallel()
	costs := "1"
	for cost := 2; cost <= 100; cost++ {
		costs += fmt.Sprint(",", cost)
	}
	runs := planRuns(t, "plan budget --follow --topology erdos-renyi:68,0.12,consumers=20,producers=68 --contents 100 "+
		"--requests 1000 --zipf 0.8,1.2 --budget 204,136 --counted --free-ends --link-costs "+costs)
	if len(runs) != 4 {
		t.Fatalf("got %+v", runs)
	}
	for i, run := range runs {
		if run.Slots != []int{204, 136}[i%2] || run.Held != run.Slots || run.Gain < 0.9975*run.Bound {
			t.Errorf("stage %d: %+v", i, run)
		}
	}
}

// Equal link costs make nodes tie, and budget then settles slowly. The default number of periods must be enough.
func TestPlanSettlesTies(t *testing.T) {
	t.Parallel()
	if run := planRuns(t, "plan budget --topology ba:20,2 --seed 0 --contents 150 --budget 30")[0]; run.Gain < 0.9975*run.Bound {
		t.Errorf("got %.4f of L*: %+v", run.Gain/run.Bound, run)
	}
}

func TestPlanOnALargeCatalogue(t *testing.T) {
	t.Parallel()
	runs := planRuns(t, "plan offline-greedy,greedy-caching --no-bounds --contents 300000 --cache-ratio 1% --link-costs 10,100,1000",
		"--topology", icarusScenario(t, "tiscali"))
	for i, want := range []float64{0.1304, 0.1022} {
		if math.Abs(runs[i].Gain-want) > 0.00005 {
			t.Errorf("got %+v, want a gain of %v", runs[i], want)
		}
	}
}

func TestPlanRefusesBadFlags(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	for line, want := range map[string]string{
		"lru":                                "it has offline-greedy, greedy-caching, budget",
		"--budget 0":                         "whole number of slots",
		"offline-greedy --budget 5":          "for the planner budget",
		"--budget 5 --cache-ratio 1%":        "give one",
		"--follow --runs 2":                  "keeps one network",
		"--zipf 0.6,0.8 -o DIR/a":            "a file holds one plan",
		"--topology path:cache=0":            "no cache slots",
		"--contents 10 -o DIR/absent/a.yaml": "absent/a.yaml: no such file",
	} {
		args := strings.Fields("plan " + line)
		args[len(args)-1] = strings.Replace(args[len(args)-1], "DIR", dir, 1)
		if r := utilcache(t, args...); r.code == 0 || r.stdout != "" || !strings.Contains(r.stderr, want) {
			t.Errorf("%s: want %q: %v", line, want, r)
		}
	}
	if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
		t.Errorf("left %v: %v", left, err)
	}
}
