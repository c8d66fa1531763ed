package sim

import (
	"math"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/experiment/plan"
	"github.com/utilcache/utilcache/internal/experiment/policy"
	"github.com/utilcache/utilcache/internal/experiment/result"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/internal/testenv"
)

func load(tb testing.TB, change func(*scenario.Options)) *scenario.Scenario {
	tb.Helper()
	o := scenario.Defaults()
	change(&o)
	sweep, err := scenario.Load(tb.Context(), o)
	if err != nil {
		tb.Fatal(err)
	}
	return sweep.First
}

func run(tb testing.TB, s *scenario.Scenario, name string, o policy.Options) result.Result {
	tb.Helper()
	result, err := Run(tb.Context(), s, name, o, nil)
	if err != nil {
		tb.Fatal(err)
	}
	return result
}

// fork has two caches of one slot, n and f, before the producers p and q.
const fork = `
nodes: [{id: u, role: consumer}, {id: v, role: consumer}, {id: n, cache: 1}, {id: f, cache: 1}, {id: r, cache: 0},
  {id: p, role: producer}, {id: q, role: producer}]
links: [{a: u, b: n}, {a: n, b: f}, {a: v, b: f}, {a: f, b: p}, {a: f, b: r}, {a: r, b: q, cost: 100}]
`

func TestPoliciesOnShortTraces(t *testing.T) {
	// Each request is time,consumer,content,producer, and then the node that must answer.
	for name, story := range map[string]string{
		// b replaces a only once it beats it, and then only at n, which gains more.
		"magic": "0,u,a,p:p 0,u,b,p:p 0,u,b,p:p 0,v,a,p:f 0,u,b,p:n",
		// The costly b outlasts a fresh a, until its score has decayed.
		"grd": "0,v,b,q:q 1,v,a,p:p 1,v,b,q:f 20,v,a,p:p 20,v,a,p:f",
		// f gives up the copy that n takes.
		"mcd": "0,u,a,p:p 0,u,a,p:f 0,v,a,p:p 0,u,a,p:n",
		// n has counted the requests for b whose Data it was not offered.
		"lcd-lfu": "0,u,a,p:p 0,u,a,p:f 0,u,b,p:p 0,u,b,p:p 0,u,b,p:p 0,u,b,p:f 0,u,b,p:n",
		// f keeps the copy of b that n turns away.
		"mcd-lfu": "0,u,a,p:p 0,u,a,p:f 0,v,b,p:p 0,u,b,p:f 0,v,b,p:f",
		// The newcomer loses a tie, and its count survives.
		"lce-lfu": "0,v,a,p:p 0,v,b,p:p 0,v,a,p:f 0,v,b,p:p 0,v,b,p:p 0,v,b,p:f",
	} {
		dir, trace := t.TempDir(), "time,consumer,content,producer\n"
		topology, tracePath := filepath.Join(dir, "fork.yaml"), filepath.Join(dir, "trace.csv")
		for i, step := range strings.Fields(story) {
			request, want, _ := strings.Cut(step, ":")
			trace += request + "\n"
			for path, text := range map[string]string{topology: fork, tracePath: trace} {
				if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
					t.Fatal(err)
				}
			}
			s := load(t, func(o *scenario.Options) { o.Topology, o.Trace, o.Warmup = topology, tracePath, int64(i) })
			nodes := run(t, s, name, policy.Options{Alpha: 1, Beta: 1}).Nodes
			if got := nodes[slices.IndexFunc(nodes, func(n result.Node) bool { return n.Served == 1 })].ID; got != want {
				t.Errorf("%s: request %d went to %s, not %s", name, i+1, got, want)
			}
		}
	}
}

func TestEveryPolicyAnswersEveryRequestOnce(t *testing.T) {
	for _, topology := range []string{"single", "ring:6", "path:cache=0"} {
		s := load(t, func(o *scenario.Options) { o.Topology, o.Contents, o.Warmup, o.Requests = topology, 60, 100, 2000 })
		for _, name := range slices.DeleteFunc(policy.Names(), func(p string) bool { return p == "static" }) {
			if name == "belady" && topology == "ring:6" {
				continue // it refuses caches in a row
			}
			for _, sets := range []bool{false, true} {
				o := policy.Defaults()
				o.Sets = sets
				r := run(t, s, name, o)
				idle := name == "none" || s.Topology.Slots() == 0
				if math.Abs(r.HitRatio+r.ProducerLoad-1) > 1e-9 || idle != (r.Hits == 0) || idle && math.Abs(r.Gain) > 1e-9 {
					t.Errorf("%s on %s: %d hits, a producer load of %v and a gain of %v", name, topology, r.Hits, r.ProducerLoad, r.Gain)
				}
			}
		}
	}
}

func TestGDSFInSetsIsNearTheExactOne(t *testing.T) {
	s := load(t, func(o *scenario.Options) {
		o.Topology, o.Contents, o.Warmup, o.Requests = "single:cache=512", 30_000, 100_000, 200_000
	})
	inSets := policy.Defaults()
	inSets.Sets = true
	exact, modelled, lru := run(t, s, "gdsf", policy.Defaults()), run(t, s, "gdsf", inSets), run(t, s, "lce-lru", policy.Defaults())
	if math.Abs(modelled.Gain/exact.Gain-1) > 0.03 || exact.Gain < 1.3*lru.Gain {
		t.Errorf("the gain is %.3f in sets, %.3f exactly, and %.3f for LRU", modelled.Gain, exact.Gain, lru.Gain)
	}
}

func TestMoreRequestsTakeNoMoreMemory(t *testing.T) {
	for _, name := range policy.Names() {
		if name == "static" || name == "belady" || name == "budget-online" || slices.Contains(plan.Names(), name) {
			continue // belady keeps the requests, and budget-online those of its last periods
		}
		allocated := func(requests int64) uint64 {
			s := load(t, func(o *scenario.Options) { o.Contents, o.Warmup, o.Requests = 20_000, 0, requests })
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			run(t, s, name, policy.Defaults())
			runtime.ReadMemStats(&after)
			return after.TotalAlloc - before.TotalAlloc
		}
		if few, many := allocated(10_000), allocated(100_000); many > few+32<<10 {
			t.Errorf("%s allocates %d bytes, and %d for ten times the requests", name, few, many)
		}
	}
}

// BenchmarkGeant times whole runs on one core, with the making of requests and results.
func BenchmarkGeant(b *testing.B) {
	geant := testenv.Data(b, "icarus", "geant.json")
	for _, name := range []string{"lce-lru", "lce-lfu", "u-lru", "utility", "grd"} {
		b.Run(name, func(b *testing.B) {
			const requests = 2_000_000
			for b.Loop() {
				run(b, load(b, func(o *scenario.Options) { o.Topology, o.Warmup, o.Requests = geant, 0, requests }), name, policy.Defaults())
			}
			b.ReportMetric(float64(b.N)*requests/b.Elapsed().Seconds(), "requests/s")
		})
	}
}
