package loader

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/cilium/ebpf"

	"github.com/utilcache/utilcache/internal/base/sets"
	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/ewma"
	"github.com/utilcache/utilcache/internal/node/pin"
	"github.com/utilcache/utilcache/ndn"
)

const costWays = len(datapath.CostRow{}.Ewmas)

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
	t.Parallel()
	eachCostMap(t, func(t *testing.T, policy string) {
		r := newTestNode(t, storing(policy, 4096), func(c *Config) { c.Costs = costWays })
		hash := func(i int) uint64 { return r.Hash(ndn.MustParseName(fmt.Sprint("/", i))) }
		const overflowed, unknown = 0, costWays + 1
		err := r.Estimate([]ewma.Sample{{Content: hash(overflowed)}}, 1, time.Hour)
		time.Sleep(4 * time.Millisecond) // over a tick of a table that keeps for an hour
		for i := range costWays {
			err = errors.Join(err, r.Estimate([]ewma.Sample{{Content: hash(i + 1)}}, 1, time.Hour))
		}
		if err := errors.Join(err, r.SetMaxCost(100)); err != nil {
			t.Fatal(err)
		}
		want := map[uint64]float64{}
		for i := range unknown + 1 {
			name, before := fmt.Sprint("/", i), r.counters().Faces[wan].Admitted
			r.fetch(name, data(name, 1))
			hasMean := i != overflowed && i != unknown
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

// A wait that is not ended hangs the test.
func TestAwaitSamplesEnds(t *testing.T) {
	t.Parallel()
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
			if n, errRead := r.ReadSamples(make([]ewma.Sample, 2)); n != 1 {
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
	t.Parallel()
	u := newUpgrade(t)
	want := map[uint64]float64{1: 0, 1<<63 + 2: 700.5, 1<<64 - 1: 1<<32 - 1}
	pinned := func() *Node { return u.disguise(func(*pin.Layout) {}) }
	first := u.load()
	for content, cost := range want {
		u.ok(first.PutCosts([]uint64{content}, []float64{cost}))
	}
	replace := func() {
		t.Helper()
		n, adoption, err := Adopt(u.state, u.config, nil)
		u.ok(err)
		defer n.Close()
		if !slices.Contains(adoption.Adopted, pin.CostsPart) || len(adoption.Rebuilt) > 0 {
			t.Fatalf("%+v", adoption)
		}
		u.serve(n)
		wantCosts(t, pinned(), want)
		if hashed := n.maps[datapath.MapCosts].MaxEntries() > 1; hashed != (u.config.Policy == "u-lrumap") || hashed != (n.maps[datapath.MapCostRows].MaxEntries() == 1) {
			t.Fatalf("under %q the maps are %v and %v", u.config.Policy, n.maps[datapath.MapCosts], n.maps[datapath.MapCostRows])
		}
	}
	replace()
	u.config.Policy = "u-lrumap"
	replace()
	u.config.Costs = 1000
	replace()
	u.config.Policy = "utility"
	replace()
	u.config.Costs = 16
	replace()

	// Earlier builds keep w̄ in the hash map under every policy, and have no rows.
	hash, err := ebpf.NewMap(&ebpf.MapSpec{Type: ebpf.LRUHash, KeySize: 8, ValueSize: 8, MaxEntries: datapath.LRUEntries(64)})
	u.ok(err)
	defer hash.Close()
	path := u.mapPath(datapath.MapCosts)
	u.ok(errors.Join(os.Remove(path), hash.Pin(path), os.Remove(u.mapPath(datapath.MapCostRows))))
	want = map[uint64]float64{5: 50, 6 << 60: 0.25}
	for content, cost := range want {
		u.ok(hash.Put(content, uint64(cost*sets.CostScale)))
	}
	wantCosts(t, u.disguise(func(l *pin.Layout) { delete(l.Versions, datapath.MapCostRows) }), want)
	replace()
}

func TestASmallerTableKeepsTheCostliest(t *testing.T) {
	t.Parallel()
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
