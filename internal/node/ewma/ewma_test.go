package ewma

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/cilium/ebpf"

	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/testenv"
)

func TestEstimateKeepsTheKernelCurrent(t *testing.T) {
	testenv.Root(t)
	for _, hashed := range []bool{false, true} {
		spec, err := datapath.Spec()
		if err != nil {
			t.Fatal(err)
		}
		spec = spec.Copy()
		Size(spec, new(datapath.Config), 1024, hashed)
		node := datapath.Maps{}
		defer node.Close()
		for _, name := range append([]string{datapath.MapRuntimeSettings}, Maps...) {
			if node[name], err = ebpf.NewMap(spec.Maps[name]); err != nil {
				t.Fatal(err)
			}
		}
		e, random, samples := New(node, 16, true), rand.New(rand.NewPCG(1, 2)), make([]Sample, 2048)
		churn := func() {
			for i := range samples {
				samples[i] = Sample{random.Uint64N(2048) * 0x9e3779b97f4a7c15, random.Uint32N(1000)}
			}
			if err := e.Estimate(samples, 0.25, time.Hour); err != nil {
				t.Fatal(err)
			}
		}
		if allocs := testing.AllocsPerRun(20, churn); allocs > 4 && !hashed { // to set w̄max
			t.Errorf("%v allocations for %d samples", allocs, len(samples))
		}
		want, got := e.table.all(), map[uint64]uint64{}
		if err := eachCost(node, func(content, mean uint64) { got[content] = mean }); err != nil || !maps.Equal(got, want) {
			t.Errorf("hashed is %t: the kernel's w̄ is not the table's (%v)", hashed, err)
		}
		if most, err := node.Get(datapath.SETTING_MAX_COST); len(want) != 1024 || most != slices.Max(slices.Collect(maps.Values(want))) {
			t.Errorf("w̄max is %v (%v), over %d contents", most, err, len(want))
		}
		if e.Estimate(nil, 0, time.Hour) == nil || e.Estimate(nil, 1, 0) == nil || e.PutCosts([]uint64{1}, nil) == nil {
			t.Error("wrong arguments were taken")
		}
		e.Close()
		if node.Close(); e.Estimate(samples, 1, time.Hour) == nil {
			t.Error("a closed node took samples")
		}
	}
}
