package loader

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/cilium/ebpf"

	"github.com/utilcache/utilcache/ndn"
)

func eachCostMap(t *testing.T, test func(t *testing.T, policy string)) {
	for _, policy := range []string{"u-lru", "u-lrumap"} {
		t.Run(policy, func(t *testing.T) { test(t, policy) })
	}
}

func wantCosts(t testing.TB, n *Node, want map[uint64]float64) {
	t.Helper()
	if got, err := n.Costs(); err != nil || !maps.Equal(got, want) {
		t.Fatalf("w̄ is %v (%v), want %v", got, err, want)
	}
}

// The coin refuses a w̄ of 0, and admits the ULC in hand, which is w̄max.
func TestDatapathFindsEachWay(t *testing.T) {
	eachCostMap(t, func(t *testing.T, policy string) {
		r := newTestNode(t, storing(policy, 4096), func(c *Config) { c.Costs = costWays })
		hash := func(i int) uint64 { return r.Hash(ndn.MustParseName(fmt.Sprint("/", i))) }
		const overflowed, deleted, unknown = 0, 1, costWays + 1
		err := r.Estimate([]Sample{{hash(overflowed), 0}}, 1, time.Hour)
		time.Sleep(2 * r.costs.table.tick)
		for i := range costWays {
			err = errors.Join(err, r.Estimate([]Sample{{hash(i + 1), 0}}, 1, time.Hour))
		}
		if err := errors.Join(err, r.DeleteCosts([]uint64{hash(deleted), hash(unknown)}), r.SetMaxCost(100)); err != nil {
			t.Fatal(err)
		}
		want := map[uint64]float64{}
		for i := range unknown + 1 {
			name, before := fmt.Sprint("/", i), r.counters().Faces[wan].Admitted
			r.fetch(name, data(name, 1))
			hasMean := i != overflowed && i != deleted && i != unknown
			if admitted := r.counters().Faces[wan].Admitted > before; admitted == hasMean {
				t.Errorf("%s: admitted is %t", name, admitted)
			}
			if hasMean {
				want[hash(i)] = 0
			}
		}
		wantCosts(t, r.Node, want)
	})
}

func TestEstimateKeepsTheKernelCurrent(t *testing.T) {
	eachCostMap(t, func(t *testing.T, policy string) {
		r := newTestNode(t, storing(policy, 16), func(c *Config) { c.Costs = 1024 })
		random, samples := rand.New(rand.NewPCG(1, 2)), make([]Sample, 2048)
		churn := func() {
			for i := range samples {
				samples[i] = Sample{random.Uint64N(2048) * 0x9e3779b97f4a7c15, random.Uint32N(1000)}
			}
			if err := r.Estimate(samples, 0.25, time.Hour); err != nil {
				t.Fatal(err)
			}
		}
		if allocs := testing.AllocsPerRun(20, churn); allocs > 4 && policy == "u-lru" { // to set w̄max
			t.Errorf("%v allocations for %d samples", allocs, len(samples))
		}
		want := map[uint64]float64{}
		for content, mean := range r.costs.table.all() {
			want[content] = float64(mean) / costScale
		}
		wantCosts(t, r.Node, want)
		if got, err := r.MaxCost(); len(want) != 1024 || got != slices.Max(slices.Collect(maps.Values(want))) {
			t.Errorf("w̄max is %v (%v), over %d contents", got, err, len(want))
		}
		if r.Estimate(nil, 0, time.Hour) == nil || r.Estimate(nil, 1, 0) == nil || r.PutCosts([]uint64{1}, nil) == nil {
			t.Error("wrong arguments were taken")
		}
		if r.Close(); r.Estimate(samples, 1, time.Hour) == nil {
			t.Error("a closed node took samples")
		}
	})
}

// A wait that is not ended hangs the test.
func TestAwaitSamplesEnds(t *testing.T) {
	r := newTestNode(t)
	ended, cancel := context.WithCancel(t.Context())
	time.AfterFunc(time.Millisecond, cancel)
	if err := errors.Join(r.AwaitSamples(ended, time.Hour), r.AwaitSamples(t.Context(), time.Millisecond)); err != nil {
		t.Fatal(err)
	}
	for i := range 20 {
		read := make(chan error)
		go func() {
			err := r.AwaitSamples(t.Context(), time.Hour)
			if n, errRead := r.ReadSamples(make([]Sample, 2)); n != 1 {
				err = errors.Join(err, errRead, fmt.Errorf("woken for %d samples", n))
			}
			read <- err
		}()
		name := fmt.Sprint("/", i)
		r.fetch(name, data(name, 1))
		if err := <-read; err != nil {
			t.Fatal(err)
		}
	}
}

func TestCostsOutliveAChangeOfTheirMap(t *testing.T) {
	u := newUpgrade(t)
	want := map[uint64]float64{1: 0, 1<<63 + 2: 700.5, 1<<64 - 1: 1<<32 - 1}
	pinned := func() *Node { return u.disguise(func(*layout) {}) }
	for content, cost := range want {
		u.ok(pinned().PutCosts([]uint64{content}, []float64{cost}))
	}
	replace := func(rebuilt ...string) {
		t.Helper()
		n, adoption, err := u.state.Load(u.config)
		u.ok(err)
		defer n.Close()
		if !slices.Contains(adoption.Adopted, costsPart) || !slices.Equal(slices.Collect(maps.Keys(adoption.Rebuilt)), rebuilt) {
			t.Fatalf("%+v", adoption)
		}
		u.serve(n)
		wantCosts(t, pinned(), want)
		if hashed := n.maps[bpfMapCosts].MaxEntries() > 1; hashed != (u.config.Policy == "u-lrumap") || hashed != (n.maps[bpfMapCostRows].MaxEntries() == 1) {
			t.Fatalf("under %q the maps are %v and %v", u.config.Policy, n.maps[bpfMapCosts], n.maps[bpfMapCostRows])
		}
	}
	replace()
	u.config.Policy = "u-lrumap"
	replace(storePart)
	u.config.Costs = 1000
	replace()
	u.config.Policy = "utility"
	replace(storePart)
	u.config.Costs = 16
	replace()

	// Earlier builds keep w̄ in the hash map under every policy, and have no rows.
	hash, err := ebpf.NewMap(&ebpf.MapSpec{Type: ebpf.LRUHash, KeySize: 8, ValueSize: 8, MaxEntries: lruEntries(64)})
	u.ok(err)
	defer hash.Close()
	path := u.state.path(nodeDir, mapsDir, bpfMapCosts)
	u.ok(errors.Join(os.Remove(path), hash.Pin(path), os.Remove(u.state.path(nodeDir, mapsDir, bpfMapCostRows))))
	want = map[uint64]float64{5: 50, 6 << 60: 0.25}
	for content, cost := range want {
		u.ok(hash.Put(content, fixedCost(cost)))
	}
	wantCosts(t, u.disguise(func(l *layout) { delete(l.Versions, bpfMapCostRows) }), want)
	replace()
}

func TestASmallerTableKeepsTheDearest(t *testing.T) {
	u := newUpgrade(t)
	n := u.load()
	for i := range uint64(32) {
		u.ok(n.PutCosts([]uint64{i<<59 | i}, []float64{float64(100 - i)}))
	}
	u.config.Costs = costWays
	if costs, err := u.load().Costs(); err != nil || len(costs) != costWays || costs[0] != 100 {
		t.Errorf("w̄ is %v (%v)", costs, err)
	}
}
