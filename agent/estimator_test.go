package agent

import (
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/utilcache/utilcache/internal/base/ulc"
	"github.com/utilcache/utilcache/loader"
)

// fakeKernel is the datapath's side of the estimates.
type fakeKernel struct {
	costs   map[uint64]float64
	highest float64
	written int
}

func (k *fakeKernel) PutCosts(contents []uint64, costs []float64) error {
	k.written += len(contents)
	if k.costs != nil {
		for i, content := range contents {
			k.costs[content] = costs[i]
		}
	}
	return nil
}

func (k *fakeKernel) DeleteCosts(contents []uint64) error {
	for _, content := range contents {
		delete(k.costs, content)
	}
	return nil
}

func (k *fakeKernel) SetMaxCost(cost float64) error {
	k.highest = cost
	return nil
}

func TestEstimatesByHand(t *testing.T) {
	table := newEstimates(Estimator{Alpha: 0.5, Entries: 2, MaxAge: 10})
	kernel := &fakeKernel{costs: map[uint64]float64{}}
	for _, step := range []struct {
		why     string
		now     time.Duration
		sample  loader.Sample
		want    map[uint64]float64
		highest float64
		written int
	}{
		{"a first sample is taken as is", 0, loader.Sample{Content: 1, ULC: 100}, map[uint64]float64{1: 100}, 100, 1},
		{"a cheaper content", 1, loader.Sample{Content: 2, ULC: 60}, map[uint64]float64{1: 100, 2: 60}, 100, 2},
		{"the dearest gets cheap", 2, loader.Sample{Content: 1, ULC: 0}, map[uint64]float64{1: 50, 2: 60}, 60, 3},
		{"a full table forgets the oldest", 3, loader.Sample{Content: 3, ULC: 5}, map[uint64]float64{1: 50, 3: 5}, 50, 4},
		{"age forgets, and a steady cost is not written", 12, loader.Sample{Content: 3, ULC: 5}, map[uint64]float64{3: 5}, 5, 4},
	} {
		table.expire(step.now)
		table.add(step.sample, step.now)
		must(t, table.flush(kernel))
		if !maps.Equal(kernel.costs, step.want) || kernel.highest != step.highest || kernel.written != step.written {
			t.Fatalf("%s: the kernel has %+v", step.why, kernel)
		}
	}
}

// The model is a list in order of sampling, searched from end to end.
func TestEstimatesMatchAModel(t *testing.T) {
	for _, entries := range []int{1, 7, 64} {
		cfg := Estimator{Alpha: 0.3, Entries: entries, MaxAge: 100}
		table, kernel := newEstimates(cfg), &fakeKernel{costs: map[uint64]float64{}}
		random := rand.New(rand.NewPCG(1, uint64(entries)))
		var model []estimate
		var now time.Duration
		for range 3000 {
			for range random.IntN(40) {
				s := loader.Sample{Content: random.Uint64N(100), ULC: random.Uint32N(4) * 100}
				table.add(s, now)
				e := estimate{content: s.Content, cost: float64(s.ULC), sampled: now}
				if i := slices.IndexFunc(model, func(e estimate) bool { return e.content == s.Content }); i >= 0 {
					e.cost = cfg.Alpha*e.cost + (1-cfg.Alpha)*model[i].cost
					model = slices.Delete(model, i, i+1)
				}
				model = append(model[max(0, len(model)+1-entries):], e)
			}
			now += time.Duration(random.IntN(110))
			table.expire(now)
			model = slices.DeleteFunc(model, func(e estimate) bool { return now-e.sampled >= cfg.MaxAge })
			must(t, table.flush(kernel))

			want, highest := map[uint64]float64{}, 0.0
			for _, e := range model {
				want[e.content], highest = e.cost, max(highest, e.cost)
			}
			near := func(a, b float64) bool { return math.Abs(a-b) < 1e-9 }
			if !maps.EqualFunc(kernel.costs, want, near) || !near(kernel.highest, highest) {
				t.Fatalf("%d entries: the kernel has %+v, want %v up to %v", entries, kernel, want, highest)
			}
		}
		if len(table.entries) > entries+1 {
			t.Errorf("a table for %d grew to %d", entries, len(table.entries)-1)
		}
	}
}

// churn returns a function that feeds one batch to a full table, with every
// cost changing and half the contents new.
func churn(tb testing.TB, entries int) func() {
	table, kernel := newEstimates(Estimator{Alpha: ulc.DefaultAlpha, Entries: entries, MaxAge: time.Hour}), new(fakeKernel)
	random := rand.New(rand.NewPCG(1, 2))
	batch := func() {
		for range sampleBatch {
			table.add(loader.Sample{Content: random.Uint64N(2 * uint64(entries)), ULC: random.Uint32N(1000)}, 0)
		}
		must(tb, table.flush(kernel))
	}
	for range 20 + 8*entries/sampleBatch {
		batch()
	}
	return batch
}

func TestEstimatesDoNotAllocate(t *testing.T) {
	if allocs := testing.AllocsPerRun(100, churn(t, 4096)); allocs != 0 {
		t.Errorf("%v allocations a batch", allocs)
	}
}

func BenchmarkEstimates(b *testing.B) {
	batch := churn(b, 1<<16)
	b.ReportAllocs()
	for b.Loop() {
		batch()
	}
	b.ReportMetric(float64(b.N)*sampleBatch/b.Elapsed().Seconds(), "samples/s")
}

func TestDearContentIsSoonForgottenByDefault(t *testing.T) {
	table := newEstimates(new(Config).estimator())
	table.add(loader.Sample{Content: 1, ULC: 1_000_000}, 0)
	for _, step := range []struct {
		now     time.Duration
		highest float64
	}{{29 * time.Second, 1_000_000}, {30 * time.Second, 10}} {
		table.expire(step.now)
		table.add(loader.Sample{Content: 2, ULC: 10}, step.now)
		if got := table.maxCost(); got != step.highest {
			t.Errorf("after %v, w̄max is %v, want %v", step.now, got, step.highest)
		}
	}
}
