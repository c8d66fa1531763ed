package plan

import (
	"context"
	"errors"
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/internal/testenv"
)

func TestGreedyCachingWorkedExample(t *testing.T) {
	p := build(t, Model{}, func(o *scenario.Options) {
		o.Topology, o.Contents, o.Zipf = "../../../examples/scenarios/greedy-caching.yaml", 2, []float64{math.Log2(0.6 / 0.4)}
	})
	for want, held := range map[float64]*Placement{
		1.47: must(p.solve(t.Context(), greedyCaching)),
		1.67: copies{p.caches, nil}.placement(p.sizes),
	} {
		if oneWay := p.evaluate(held).LatencyMS / 2000; math.Abs(oneWay-want) > 0.005 {
			t.Errorf("%v takes %v s, want %v", held.Contents, oneWay, want)
		}
	}
}

// The paper's Figure 2: each cache forwards to the other. The arc from r2 to r1 is
// dropped, so r1 goes by u1 alone, and r2 by u2 and the misses of r1.
func TestGreedyCachingWithTwoCustodians(t *testing.T) {
	dir := t.TempDir()
	for name, text := range map[string]string{
		"net.yaml": `
nodes: [{id: r1, cache: 1}, {id: r2, cache: 1}, {id: u1, role: consumer}, {id: u2, role: consumer},
  {id: c1, role: producer}, {id: c2, role: producer}]
links: [{a: u1, b: r1}, {a: u2, b: r2}, {a: r1, b: r2}, {a: r1, b: c1}, {a: r2, b: c2}]`,
		"trace.csv": "consumer,content,producer\n" +
			"u1,a,c2\nu1,a,c2\nu1,a,c2\nu1,b,c2\nu1,b,c2\nu1,c,c1\nu1,c,c1\n" +
			"u2,a,c2\nu2,b,c2\nu2,c,c1\nu2,c,c1\n",
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	p := build(t, Model{}, func(o *scenario.Options) {
		o.Topology, o.Trace, o.Requests = filepath.Join(dir, "net.yaml"), filepath.Join(dir, "trace.csv"), scenario.Auto
	})
	if got := must(p.solve(t.Context(), greedyCaching)).Contents; !slices.Equal(got[0], []int32{0}) || !slices.Equal(got[1], []int32{1}) {
		t.Errorf("the nodes hold %v, want a at r1 and b at r2", got)
	}
}

func TestFeedbackOrder(t *testing.T) {
	for want, arcs := range [][]arc{
		{{4, 2}, {2, 0}, {2, 1}, {2, 3}, {3, 0}, {1, 3}},
		{{0, 1}, {1, 2}, {2, 3}, {0, 2}, {1, 3}, {3, 0}}, // every cycle has the last arc
		{{0, 1}, {1, 0}, {1, 2}, {2, 3}, {3, 4}, {4, 2}},
	} {
		set := map[arc]bool{}
		for _, a := range arcs {
			set[a] = true
		}
		order := feedbackOrder(5, set)
		back := slices.DeleteFunc(arcs, func(a arc) bool { return slices.Index(order, a.from) < slices.Index(order, a.to) })
		if len(back) != want {
			t.Errorf("order %v drops %v, want %d arcs", order, back, want)
		}
	}
}

// tableOne makes an instance as the cache-budget paper does.
func tableOne(t *testing.T, topology string, contents int, requests int64, zipf float64) *problem {
	return build(t, Model{Counted: true, FreeEnds: true}, func(o *scenario.Options) {
		o.Topology, o.Contents, o.Requests, o.Zipf, o.LinkCosts = topology, contents, requests, []float64{zipf}, nil
		for cost := range uint32(100) {
			o.LinkCosts = append(o.LinkCosts, cost+1)
		}
	})
}

func (n *budgetNetwork) slots() (slots int) {
	for i := range n.nodes {
		slots += max(n.nodes[i].Slots(), len(n.nodes[i].Held()))
	}
	return slots
}

// nearBound runs a network, requires that share of L*, and returns its gain and the bounds.
func nearBound(t *testing.T, n *budgetNetwork, p *problem, slots int, share float64) (float64, Bounds) {
	t.Helper()
	gain, b := p.evaluate(must(n.follow(t.Context(), p, slots, 0))).Gain, must(p.bounds(t.Context(), slots, false))
	t.Logf("%d slots: %.4f of L*", slots, gain/b.Budget)
	if gain < share*b.Budget || gain > b.Budget+1e-12 || n.slots() != slots {
		t.Errorf("%d slots of %d gain %v; L* is %v", n.slots(), slots, gain, b.Budget)
	}
	return gain, b
}

func TestBudgetFollowsChanges(t *testing.T) {
	const graph = "erdos-renyi:68,0.12,consumers=20,producers=68"
	before, after := tableOne(t, graph, 100, 1000, 1.2), tableOne(t, graph, 100, 1000, 1.2)
	slices.Reverse(after.items)
	n := new(budgetNetwork)
	nearBound(t, n, before, 204, 0.99)
	if stale, b := after.evaluate(n.placement()).Gain, must(after.bounds(t.Context(), 204, false)); stale > b.Budget/2 {
		t.Fatalf("the old placement still gains %v of %v", stale, b.Budget)
	}
	for _, slots := range []int{204, 136, 20, 400} {
		nearBound(t, n, after, slots, 0.99)
	}
}

func TestBudgetIsHardInEveryPeriod(t *testing.T) {
	p, n := tableOne(t, "grid:5,consumers=10,producers=25", 100, 500, 0.8), new(budgetNetwork)
	for _, slots := range []int{60, 7, 200, 199, 1} {
		must(n.follow(t.Context(), p, slots, 1))
		for period := range 150 {
			if n.slots() != slots {
				t.Fatalf("period %d: %d slots under a budget of %d", period, n.slots(), slots)
			}
			n.period(0.01) // so weak that the shares far exceed the budget
		}
	}
}

// Equal costs make nodes tie for a content, and a budget may be tiny or ample.
func TestBudgetOnPlainTopologies(t *testing.T) {
	for _, topology := range []string{"single", "path", "tree", "ring", "grid:4"} {
		for _, slots := range []int{1, 5, 100, 100_000} {
			t.Run(topology, func(t *testing.T) {
				nearBound(t, new(budgetNetwork), build(t, Model{}, func(o *scenario.Options) {
					o.Topology, o.Contents, o.LinkCosts = topology, 150, nil
				}), slots, 0.95)
			})
		}
	}
}

func TestPlannersStopWhenCancelled(t *testing.T) {
	p := tableOne(t, "tree", 100, 100, 1)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for _, name := range Names() {
		if _, err := p.solve(ctx, name); !errors.Is(err, context.Canceled) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

// BenchmarkOfflineGreedy plans tiscali from its scenario on. The target is 10 s.
func BenchmarkOfflineGreedy(b *testing.B) {
	for name, ratio := range map[string]float64{"1%": 0.01, "5%": 0.05} {
		b.Run(name, func(b *testing.B) {
			o := scenario.Defaults()
			o.Topology, o.Contents = testenv.Data(b, "icarus", "tiscali.json"), 300_000
			o.CacheRatios, o.LinkCosts = []float64{ratio}, []uint32{10, 100, 1000}
			s := must(scenario.Load(b.Context(), o)).First
			for b.Loop() {
				must(Compute(b.Context(), OfflineGreedy, s, nil))
			}
		})
	}
}
