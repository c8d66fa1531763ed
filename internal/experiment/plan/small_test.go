package plan

import (
	"fmt"
	"math"
	"math/bits"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/optimize/convex/lp"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func build(tb testing.TB, m Model, set func(o *scenario.Options)) *problem {
	tb.Helper()
	o := scenario.Defaults()
	o.Warmup, o.Requests, o.LinkCosts = 0, 1, []uint32{10, 100, 1000}
	set(&o)
	return must(newProblem(tb.Context(), must(scenario.Load(tb.Context(), o)).First, m))
}

// eachSmall runs a check on instances of at most 12 possible copies.
func eachSmall(t *testing.T, check func(t *testing.T, p *problem)) {
	for _, name := range []string{"single:cache=2", "path:4,cache=1", "tree:1,3,cache=1", "ring:4,consumers=3,producers=2,cache=1"} {
		for seed := range uint64(8) {
			t.Run(fmt.Sprint(name, "/", seed), func(t *testing.T) {
				p := build(t, Model{Counted: seed%2 == 1}, func(o *scenario.Options) {
					o.Topology, o.Seed, o.Contents, o.Requests = name, seed, 3, 12
				})
				if seed >= 6 {
					p.sizes[p.caches[0]] = 2
				}
				check(t, p)
			})
		}
	}
}

// chosen has a bit for each content at each cache.
func (p *problem) chosen(set uint) copies {
	holders := make(copies, len(p.items))
	for ; set != 0; set &= set - 1 {
		bit := bits.TrailingZeros(set)
		holders[bit/len(p.caches)] = append(holders[bit/len(p.caches)], p.caches[bit%len(p.caches)])
	}
	return holders
}

func fits(held *Placement) bool {
	for node, contents := range held.Contents {
		if len(contents) > held.Sizes[node] {
			return false
		}
	}
	return true
}

func TestAgainstEnumeration(t *testing.T) {
	eachSmall(t, func(t *testing.T, p *problem) {
		var sized, equal, free float64
		even := slices.Repeat([]int{p.topology.Slots() / len(p.caches)}, len(p.sizes))
		for set := range uint(1) << (len(p.items) * len(p.caches)) {
			if bits.OnesCount(set) > p.topology.Slots() {
				continue
			}
			held := p.chosen(set).placement(p.sizes)
			gain := p.evaluate(held).Gain
			if free = max(free, gain); fits(held) {
				sized = max(sized, gain)
			}
			if held.Sizes = even; fits(held) {
				equal = max(equal, gain)
			}
		}
		b := must(p.bounds(t.Context(), p.topology.Slots(), true))
		if b.Budget < free-1e-12 || b.Equal < equal-1e-12 || *b.Sized < sized-1e-12 {
			t.Errorf("bounds %v, %v, %v; optima %v, %v, %v", b.Budget, b.Equal, *b.Sized, free, equal, sized)
		}
		for _, name := range []string{OfflineGreedy, greedyCaching} {
			held := must(p.solve(t.Context(), name))
			if gain := p.evaluate(held).Gain; !fits(held) || name == OfflineGreedy && gain < sized/2 {
				t.Errorf("%s: %v gains %v of %v", name, held, gain, sized)
			}
		}
	})
}

func TestMarginalGainIsRateTimesCost(t *testing.T) {
	eachSmall(t, func(t *testing.T, p *problem) {
		n := len(p.items) * len(p.caches)
		costs := make([]float64, 1<<n)
		for set := range costs {
			costs[set] = p.evaluate(p.chosen(uint(set)).placement(p.sizes)).LinkCost
		}
		for set := range costs {
			for bit := range n {
				content, g := bit/len(p.caches), newGreedy(p)
				holders := p.chosen(uint(set &^ (1 << bit)))
				g.follow(&p.items[content], holders[content])
				if got, want := g.margin(&p.items[content], p.caches[bit%len(p.caches)]), costs[set&^(1<<bit)]-costs[set|1<<bit]; math.Abs(got-want) > 1e-9 {
					t.Fatalf("copy %d beside %v: λ·w̄ = %v, but it saves %v", bit, holders, got, want)
				}
			}
		}
	})
}

// Each step of the eager algorithm tries every copy.
func TestLazyGreedyEqualsEager(t *testing.T) {
	for seed := range uint64(5) {
		p := build(t, Model{}, func(o *scenario.Options) {
			o.Topology, o.Seed, o.Contents = "grid:3,consumers=4,producers=3,cache=2", seed, 7
			o.LinkCosts = []uint32{101, 233, 379, 547, 761, 997}
		})
		set, want := uint(0), 0.0
		for range p.topology.Slots() {
			from := set
			for bit := range len(p.items) * len(p.caches) {
				held := p.chosen(from | 1<<bit).placement(p.sizes)
				if gain := p.evaluate(held).Gain; fits(held) && gain > want+1e-12 {
					set, want = from|1<<bit, gain
				}
			}
		}
		if got := p.evaluate(must(p.solve(t.Context(), OfflineGreedy))).Gain; math.Abs(got-want) > 1e-9 {
			t.Errorf("seed %d: lazy gains %v, eager %v", seed, got, want)
		}
	}
}

// relaxed solves the linear program by the simplex method. Each group of nodes shares a limit.
func (p *problem) relaxed(groups [][]int, limit func(group []int) float64) float64 {
	type row struct {
		weights map[int]float64
		limit   float64
	}
	var rows []row
	share := func(content, node int) int { return content*len(p.caches) + slices.Index(p.caches, node) }
	objective := slices.Repeat([]float64{0}, len(p.items)*len(p.caches))
	for content, it := range p.items {
		for _, f := range it.flows {
			for k := range f.caches {
				covered := map[int]float64{len(objective): 1}
				for _, node := range f.caches[:k+1] {
					covered[share(content, node)] = -1
				}
				rows = append(rows, row{covered, 0}, row{map[int]float64{len(objective): 1}, 1})
				objective = append(objective, -it.rate*f.share*it.span(f.route, k)/p.uncached())
			}
		}
	}
	for _, group := range groups {
		used := map[int]float64{}
		for _, node := range group {
			for content := range p.items {
				used[share(content, node)] = 1
			}
		}
		rows = append(rows, row{used, limit(group)})
	}
	a := mat.NewDense(len(rows), len(objective)+len(rows), nil)
	var limits []float64
	var slacks []int
	for i, r := range rows {
		for column, weight := range r.weights {
			a.Set(i, column, weight)
		}
		a.Set(i, len(objective)+i, 1)
		// The nudge keeps the method from cycling.
		limits, slacks = append(limits, r.limit+1e-9*float64(i+1)), append(slacks, len(objective)+i)
	}
	least, _, err := lp.Simplex(append(objective, make([]float64, len(rows))...), a, limits, 1e-10, slacks)
	return -must(least, err)
}

func TestBoundsMeetTheSimplexMethod(t *testing.T) {
	eachSmall(t, func(t *testing.T, p *problem) {
		slots, alone := float64(p.topology.Slots()), slices.Collect(slices.Chunk(p.caches, 1))
		b := must(p.bounds(t.Context(), p.topology.Slots(), true))
		for name, c := range map[string]struct{ got, want, slack float64 }{
			"L*":    {b.Budget, p.relaxed([][]int{p.caches}, func([]int) float64 { return slots }), 1e-5},
			"equal": {b.Equal, p.relaxed(alone, func([]int) float64 { return slots / float64(len(alone)) }), 0.01},
			"sized": {*b.Sized, p.relaxed(alone, func(g []int) float64 { return float64(p.sizes[g[0]]) }), 0.01},
		} {
			if c.got < c.want-1e-6 || c.got > c.want*(1+c.slack) {
				t.Errorf("%s is %v; the program's optimum is %v", name, c.got, c.want)
			}
		}
	})
}
