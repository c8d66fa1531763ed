package sim

import (
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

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

func run(tb testing.TB, s *scenario.Scenario, policy string, o Options) scenario.Result {
	tb.Helper()
	result, err := Run(tb.Context(), s, policy, o, nil)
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
	for policy, story := range map[string]string{
		// b replaces a only once it beats it, and then only at n, which gains more.
		"magic": "0,u,a,p:p 0,u,b,p:p 0,u,b,p:p 0,v,a,p:f 0,u,b,p:n",
		// The costly b outlasts a fresh a, until its score has decayed.
		"grd": "0,v,b,q:q 1,v,a,p:p 1,v,b,q:f 20,v,a,p:p 20,v,a,p:f",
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
			nodes := run(t, s, policy, Defaults()).Nodes
			if got := nodes[slices.IndexFunc(nodes, func(n scenario.NodeResult) bool { return n.Served == 1 })].ID; got != want {
				t.Errorf("%s: request %d went to %s, not %s", policy, i+1, got, want)
			}
		}
	}
}

func smallWorld(t *testing.T, contents int) (w *world, node int) {
	s := load(t, func(o *scenario.Options) { o.Topology, o.Contents = "single:cache=8", contents })
	w = &world{Scenario: s, Options: Defaults(), caches: 1, random: rand.New(rand.NewPCG(1, 2))}
	return w, s.Path(s.Consumers[0], s.Producers[0]).Nodes[1]
}

func TestGRDKeepsWhatDecayingEveryScoreWould(t *testing.T) {
	w, node := smallWorld(t, 50)
	c, scores := newGRDCache(w, node), make([]float64, 50)
	for range 5000 {
		elapsed, content, cost := w.random.ExpFloat64()/20, w.random.IntN(50), 1+99*w.random.Float64()
		w.now += elapsed
		for i := range scores {
			scores[i] *= math.Exp(-w.Beta * elapsed)
		}
		scores[content] += w.Beta * cost
		c.offer(int32(content), data{ulc: cost})
		bar := slices.Sorted(slices.Values(scores))[50-8]
		for i, score := range scores {
			if want := score > 0 && score >= bar; c.request(int32(i)) != want {
				t.Fatalf("at %.1f s, content %d has %v against a bar of %v; held: %v", w.now, i, score, bar, !want)
			}
		}
	}
}

func TestLCUEvictsByTheLastFinishedInterval(t *testing.T) {
	w, node := smallWorld(t, 40)
	w.Interval = time.Second
	c := newLCU(w, node)
	counts, hops := map[[2]int]int{}, map[int]int{}
	var held []int // oldest first
	for range 5000 {
		w.now += math.Pow(w.random.ExpFloat64(), 3) / 200 // now and then, an empty interval
		content, interval := w.random.IntN(40), int(w.now)
		counts[[2]int{content, interval}]++
		hit := slices.Contains(held, content)
		if c.request(int32(content)) != hit {
			t.Fatalf("at %.2f s, content %d should be held: %v", w.now, content, hit)
		} else if hit {
			continue
		}
		if len(held) == 8 {
			worth := func(c int) int { return hops[c] * counts[[2]int{c, interval - 1}] }
			victim := slices.MinFunc(held, func(a, b int) int { return worth(a) - worth(b) })
			held = slices.DeleteFunc(held, func(c int) bool { return c == victim })
		}
		held, hops[content] = append(held, content), 1+w.random.IntN(5)
		c.offer(int32(content), data{hops: hops[content]})
	}
}

func TestEstimatorKeepsTheTrueMaximum(t *testing.T) {
	for _, caches := range []int{1, maxDense} { // arrays, then maps
		const contents = fanout*fanout + 10
		w, _ := smallWorld(t, contents)
		w.caches = caches
		e, means := newEstimator(w, true), map[int32]float64{}
		for i := range 3000 {
			// Costs fall, so the maximum must too.
			content, ulc := int32(w.random.IntN(100)*contents/99-1), math.Floor(w.random.Float64()*float64(3000-i))
			content = max(content, 0)
			want, known := means[content]
			if !known {
				want = ulc
			}
			means[content] = w.Alpha*ulc + (1-w.Alpha)*want
			var most float64
			for _, mean := range means {
				most = max(most, mean)
			}
			if got := e.sample(content, ulc); math.Abs(got-want) > 1e-6 || math.Abs(e.highest()-most) > 1e-6 {
				t.Fatalf("sample %d: w̄ was %v and w̄max is %v; want %v and %v", i, got, e.highest(), want, most)
			}
		}
	}
}

func TestEveryPolicyAnswersEveryRequestOnce(t *testing.T) {
	for _, topology := range []string{"single", "ring:6", "path:cache=0"} {
		s := load(t, func(o *scenario.Options) { o.Topology, o.Contents, o.Warmup, o.Requests = topology, 60, 100, 2000 })
		for _, policy := range slices.DeleteFunc(Policies(), func(p string) bool { return p == "static" }) {
			for _, sets := range []bool{false, true} {
				o := Defaults()
				o.Sets = sets
				r := run(t, s, policy, o)
				idle := policy == "none" || s.Slots() == 0
				if math.Abs(r.HitRatio+r.ProducerLoad-1) > 1e-9 || idle != (r.Hits == 0) || idle && math.Abs(r.Gain) > 1e-9 {
					t.Errorf("%s on %s: %d hits, a producer load of %v and a gain of %v", policy, topology, r.Hits, r.ProducerLoad, r.Gain)
				}
			}
		}
	}
}

func TestMoreRequestsTakeNoMoreMemory(t *testing.T) {
	for name := range policies {
		if name == "static" {
			continue
		}
		allocated := func(requests int64) uint64 {
			s := load(t, func(o *scenario.Options) { o.Contents, o.Warmup, o.Requests = 20_000, 0, requests })
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			run(t, s, name, Defaults())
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
	for _, policy := range []string{"lce-lru", "lce-lfu", "u-lru", "utility", "grd"} {
		b.Run(policy, func(b *testing.B) {
			const requests = 2_000_000
			for b.Loop() {
				run(b, load(b, func(o *scenario.Options) { o.Topology, o.Warmup, o.Requests = geant, 0, requests }), policy, Defaults())
			}
			b.ReportMetric(float64(b.N)*requests/b.Elapsed().Seconds(), "requests/s")
		})
	}
}
