package tests

import (
	"fmt"
	"math"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

// answer is a run, one of its steps or one of its workloads.
type answer struct {
	Name              string
	Requests, Hits    int
	HitRatio          float64 `json:"hit_ratio"`
	ByteHitRatio      float64 `json:"byte_hit_ratio"`
	Latency           float64 `json:"latency_ms"`
	LinkCost          float64 `json:"link_cost"`
	Gain              float64
	Series, Workloads []answer
}

func ask(t *testing.T, command string, more ...string) answer {
	t.Helper()
	return decode[[]answer](t, utilcache(t, append(strings.Fields(command+" --json"), more...)...))[0]
}

// With a plan and one request at a time, nothing is left to chance, so every figure must be the same.
func TestQuestionsGetTheSameAnswersInSimAndLab(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	network := tempFile(t, "net.yaml", `
nodes: [{id: a, role: consumer}, {id: b, role: consumer}, {id: edge, cache: 25}, {id: core, cache: 50}, {id: p, role: producer}]
links: [{a: a, b: edge, delay: 1}, {a: b, b: core, delay: 2}, {a: edge, b: core, delay: 7}, {a: core, b: p, delay: 30}]`)
	trace := "content,size,cost\n"
	for i := range 1500 {
		id := i * i % 101
		trace += fmt.Sprintf("%d,%d,%d\n", id, 1+id*97, id%7*50)
	}
	for _, workload := range [][]string{
		strings.Fields("--requests 1200 --workload name=video,share=0.7,zipf=1.1,contents=50,segments=4,consumers=a --workload name=web,contents=200"),
		{"--trace", tempFile(t, "trace.csv", trace), "--columns", "content=1,size=2,cost=3", "--segment-size", "2000"},
	} {
		plan := filepath.Join(t.TempDir(), "plan.yaml")
		flags := slices.Concat(workload, []string{"--topology", network, "--warmup", "100"})
		if r := utilcache(t, append([]string{"plan", "--no-bounds", "-o", plan}, flags...)...); r.code != 0 {
			t.Fatal(r)
		}
		flags = append(flags, "--plan", plan, "--policy", "static", "--every", "500")
		simulated, measured := ask(t, "sim --sets", flags...), ask(t, "lab --window 1", flags...)
		if len(simulated.Series) != 3 || simulated.Hits == 0 || fmt.Sprint(simulated) != fmt.Sprint(measured) {
			t.Errorf("%v:\nsim %+v\nlab %+v", workload, simulated, measured)
		}
	}
}

// The run's figures come from the kernel's counters and its parts' from the replies, which overtake each other.
func TestQuestionsPartsAddUpInTheLab(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	run := ask(t, "lab --topology path:3 --link-costs 10,100 --policy lce-lru --window 32 --warmup 500 --requests 6000 --every 1000 "+
		"--workload contents=300 --workload contents=2000,zipf=1")
	for _, parts := range [][]answer{run.Series, run.Workloads} {
		var hits int
		var cost, latency float64
		for _, part := range parts {
			share := float64(part.Requests) / 6000
			if part.Name == "" {
				share = 1.0 / 6
			}
			hits, cost, latency = hits+part.Hits, cost+share*part.LinkCost, latency+share*part.Latency
		}
		if hits != run.Hits || math.Abs(cost-run.LinkCost) > 1e-6 || math.Abs(latency-run.Latency) > 1e-6 {
			t.Errorf("the parts have %d hits, a cost of %v and a latency of %v in %+v", hits, cost, latency, run)
		}
	}
}

func TestQuestionsOfSizeAndCost(t *testing.T) {
	t.Parallel()
	// b pushes out the first of a's three segments, which are then each pushed out just before they are asked for.
	trace := tempFile(t, "trace.csv", "content,size,cost\na,2500,10\na,2500,10\nb,500,70\nb,500,70\na,2500,10\n")
	got := ask(t, "sim --topology single:cache=3 --policy lce-lru --segment-size 1000 --columns content=1,size=2,cost=3", "--trace", trace)
	if got.Requests != 5 || got.Hits != 2 || got.ByteHitRatio != 3000.0/8500 || math.Abs(got.Gain-100.0/230) > 1e-12 {
		t.Errorf("got %+v", got)
	}
}

func TestQuestionsTooLargeAreRefused(t *testing.T) {
	t.Parallel()
	const large = " --topology grid:20 --contents 3e6 --cache-ratio 10000% --policy lce-lru"
	for command, want := range map[string]string{
		"sim" + large:                            "GiB of memory",
		"lab" + large:                            "GiB of memory",
		"plan budget --contents 10 --budget 1e6": "cannot be met",
		"sim --segments 1e6":                     "segments in all",
		"sim --requests 1e9 --every 1":           "steps",
	} {
		// The limit makes the answer the same on any machine.
		limited := append([]string{"-c", `ulimit -d 4000000 && exec "$@"`, "sh", binary}, strings.Fields(command)...)
		if r := start(t, nil, exec.Command("sh", limited...)).wait(); r.code == 0 || !strings.Contains(r.stderr, want) {
			t.Errorf("%s: want %q, got %v", command, want, r)
		}
	}
}
