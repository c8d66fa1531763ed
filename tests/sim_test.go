package tests

import (
	"encoding/csv"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"reflect"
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
		run := simulate(t, "single", fmt.Sprint("--sets --policy lce-lru --warmup ", contents, " --cache-ratio ", 100*ratio, "%"), "--trace", trace)[0]
		if t.Logf("%d times its size: %.4f is lost", ratio, 1-run.HitRatio); 1-run.HitRatio > most {
			t.Errorf("want at most %v", most)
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
