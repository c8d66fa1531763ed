package loader

import (
	"fmt"
	"slices"
	"testing"

	"github.com/cilium/ebpf"

	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/pin"
)

func (r *testNode) memoryInUse() Memory {
	r.t.Helper()
	m, err := r.Memory()
	if err != nil {
		r.t.Fatal(err)
	}
	return m
}

func TestAnEmptyNodeIsSmall(t *testing.T) {
	t.Parallel()
	const eachCPU = 320e3 // counters and scratch, and the spare elements of LRU maps
	empty := func(c *Config) { c.Capacity, c.Pending, c.Forwarder = 0, 0, ForwarderAuto }
	for role, c := range map[string]struct {
		change         func(*Config)
		most, mostWait uint64
	}{
		"router":      {func(*Config) {}, 9.4e6, 5.1e6},
		"front cache": {func(c *Config) { c.Routes = nil }, 6.2e6, 50e3},
	} {
		m := newTestNode(t, empty, c.change).memoryInUse()
		if most := c.most + eachCPU*uint64(ebpf.MustPossibleCPU()); m.Total-m.Costs > most || m.Pending > c.mostWait {
			t.Errorf("a %s takes %+v; want at most %d less costs, and %d for pending", role, m, most, c.mostWait)
		}
	}
}

func TestMemoryFollowsWhatIsAllocated(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, noForwarder, func(c *Config) {
		for i := range c.Faces {
			c.Faces[i].MTU = 9000
		}
	})
	bare := r.memoryInUse()
	r.fetch("/small", data("/small", 100)) // which brings a ring for events
	before := r.memoryInUse()
	if before.Other-bare.Other != uint64(eventRingSize(4096)) || before.Store != bare.Store || before.Pending != bare.Pending {
		t.Errorf("a ring and a small Data turned %+v into %+v", bare, before)
	}
	const large = 20
	for i := range large {
		name := nameOfSize(100, i)
		r.fetch(name, data(name, 2000))
	}
	after := r.memoryInUse()
	if grown := after.Store - before.Store; grown < large*8150 || grown > large*8250 {
		t.Errorf("%d tails take %d bytes", large, grown)
	}
	if grown := after.Pending - before.Pending; grown < 3000 || grown > large*4096 {
		t.Errorf("the overflow records of %d names take %d bytes", large, grown)
	}
	t.Logf("%+v", after)

	estimate, err := r.memory(true)
	if err != nil {
		t.Fatal(err)
	}
	for part, sizes := range map[string][2]uint64{
		"store": {estimate.Store, after.Store}, "costs": {estimate.Costs, after.Costs},
		"pending": {estimate.Pending, after.Pending}, "other": {estimate.Other, after.Other},
	} {
		if ratio := float64(sizes[0]) / float64(sizes[1]); ratio < 0.8 || ratio > 1.1 {
			t.Errorf("%s is estimated at %d bytes, and takes %d", part, sizes[0], sizes[1])
		}
	}
}

func TestOnlyARouterHasAPendingTableToHandOver(t *testing.T) {
	t.Parallel()
	u := newUpgrade(t)
	for _, router := range []bool{false, true, true} {
		was := u.config.Router
		u.config.Router = router
		n, adoption, err := Adopt(u.state, u.config, nil)
		u.ok(err)
		t.Cleanup(func() { n.Close() })
		u.serve(n)
		step := fmt.Sprintf("router from %t to %t", was, router)
		if room := n.maps[datapath.MapPitRecords].MaxEntries(); (int(room) >= u.config.Pending) != router {
			t.Errorf("%s: room for %d Interests", step, room)
		}
		if adopted := slices.Contains(adoption.Adopted, pin.PendingPart); adopted != (was && router) || len(adoption.Rebuilt) > 0 {
			t.Errorf("%s: %+v", step, adoption)
		}
	}
}

func TestATracerTakesItsRingAway(t *testing.T) {
	t.Parallel()
	u := newUpgrade(t)
	view := u.disguise(func(*pin.Layout) {})
	other := func() uint64 {
		m, err := view.Memory()
		u.ok(err)
		return m.Other
	}
	before := other()
	tracer, err := Trace(u.dir, 1)
	u.ok(err)
	during := other()
	u.ok(tracer.Close())
	if after := other(); during <= before || after != before {
		t.Errorf("%d bytes before, %d while tracing, and %d after", before, during, after)
	}
}
