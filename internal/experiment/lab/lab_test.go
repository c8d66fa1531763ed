package lab

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/internal/node/attach"
	"github.com/utilcache/utilcache/internal/node/policyfile"
	"github.com/utilcache/utilcache/internal/testenv"
	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/pktgen"
)

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func load(tb testing.TB, topology string, change func(*scenario.Options)) *scenario.Scenario {
	tb.Helper()
	o := scenario.Defaults()
	o.Topology, o.LinkCosts = topology, []uint32{10, 100, 1000}
	change(&o)
	sweep, err := scenario.Load(tb.Context(), o)
	must(tb, err)
	return sweep.First
}

func start(tb testing.TB, s *scenario.Scenario, policy string, o Options) *Lab {
	tb.Helper()
	testenv.Root(tb)
	l, err := bringUp(tb.Context(), s, policy, o)
	must(tb, err)
	tb.Cleanup(func() { must(tb, l.Close()) })
	return l
}

func siteOf(l *Lab) *site { return l.machines[0].(*site) }

func small(o *scenario.Options) {
	o.Contents, o.CacheRatios, o.Warmup, o.Requests = 2000, []float64{0.2}, 1000, 3000
}

func TestANodeKeepsItsOwnPolicy(t *testing.T) {
	s := load(t, "line:2", small)
	s.Topology.Nodes[1].Policy = "gdsf"
	routers, err := configure(s, "lce-lru", Options{})
	must(t, err)
	if first, second := routers[0].Config.Cache.Policy, routers[1].Config.Cache.Policy; first != "lce-lru" || second != "gdsf" {
		t.Errorf("the routers run %s and %s", first, second)
	}
	routers, err = configure(s, "mine.c", Options{Files: map[string]*policyfile.Policy{"mine.c": {Path: "/mine.c"}}})
	must(t, err)
	if first, second := routers[0].Config.Cache, routers[1].Config.Cache; first.PolicyFile != "/mine.c" || second.Policy != "gdsf" || second.PolicyFile != "" {
		t.Errorf("beside a file, the routers have %+v and %+v", first, second)
	}
	s.Topology.Nodes[1].Policy = "lcd"
	if _, err := configure(s, "lce-lru", Options{}); !strings.Contains(fmt.Sprint(err), `node "r1" has the policy "lcd"`) {
		t.Errorf("got %v", err)
	}
}

func TestRoutersBelieveCostsAndAreNoFrontCaches(t *testing.T) {
	s := load(t, "line:3", func(o *scenario.Options) { small(o); o.LinkCosts = []uint32{2 * loader.DefaultMaxULC} })
	l := start(t, s, "u-lru", Options{})
	_, err := l.Measure(t.Context(), nil)
	must(t, err)
	for i, r := range l.shares[0].Routers {
		status, err := siteOf(l).agents[i].Status()
		must(t, err)
		if r.Config.Forwarder != "no" || status.Total.ULCOverLimit != 0 || status.Total.Admitted == 0 {
			t.Errorf("%s: forwarder %q, %+v", status.Name, r.Config.Forwarder, status.Total)
		}
	}
}

// With no cache, every request costs just what the scenario works out by itself.
func TestCountersGiveThePathsCost(t *testing.T) {
	for topology, mode := range map[string]attach.Mode{"grid:2x2": attach.Native, "single": attach.Generic} {
		s := load(t, topology, small)
		for i := range s.Topology.Nodes {
			s.Topology.Nodes[i].Cache = 0
		}
		r, err := start(t, s, "lce-lru", Options{XDP: mode}).Measure(t.Context(), nil)
		must(t, err)
		if r.Hits != 0 || *r.Lost != 0 || r.LinkCost == 0 || math.Abs(r.LinkCost/r.NoCacheLinkCost-1) > 1e-9 {
			t.Errorf("%s: %+v", topology, r)
		}
	}
}

func TestCrossCheckCatchesCostThatNobodyCounted(t *testing.T) {
	s := load(t, "single", small)
	l := start(t, s, "lce-lru", Options{})
	// These producers put a cost on Data that the lab's own tally misses.
	must(t, siteOf(l).producers.stop())
	others, err := startProducers(&siteOf(l).network, s)
	must(t, err)
	siteOf(l).producers.stop = others.stop
	if _, err := l.Measure(t.Context(), nil); err == nil || !strings.Contains(err.Error(), "consumers received a ULC") {
		t.Errorf("got %v", err)
	}
}

func TestLossIsReported(t *testing.T) {
	s := load(t, "tree:depth=1", func(o *scenario.Options) { o.Warmup, o.Requests = 0, 40 })
	var notes strings.Builder
	l := start(t, s, "lce-lru", Options{Window: 40, Note: func(format string, args ...any) { fmt.Fprintf(&notes, format, args...) }})
	cut := l.Places()[s.Consumers[0]].Interfaces[0]
	link, err := siteOf(l).network.consumers.Netlink().LinkByName(cut)
	must(t, err)
	must(t, siteOf(l).network.consumers.Netlink().LinkSetDown(link))

	stream := s.Stream()
	defer stream.Close()
	requests, err := stream.Read(make([]scenario.Request, 40))
	must(t, err)
	want := len(slices.DeleteFunc(requests, func(r scenario.Request) bool { return int(r.Consumer) != s.Consumers[0] }))
	r, err := l.Measure(t.Context(), nil)
	must(t, err)
	if want == 0 || *r.Lost != uint64(want) || !strings.Contains(notes.String(), fmt.Sprint(want, " after it")) {
		t.Errorf("lost %d, want %d; notes: %s", *r.Lost, want, &notes)
	}
}

func TestLossesCountFromWhenAllWasLastWell(t *testing.T) {
	for name, c := range map[string]struct {
		sent, lost []uint64
		broken     bool
	}{
		"cut late":       {[]uint64{1e9, 1e9 + 10, 1e9 + 20, 1e9 + 30}, []uint64{0, 10, 20, 30}, true},
		"broken at once": {[]uint64{10, 20, 40}, []uint64{0, 10, 30}, true},
		"three stalls":   {[]uint64{20, 1e4, 1e4 + 10, 2e4, 2e4 + 10}, []uint64{10, 10, 20, 20, 30}, false},
		"a trickle":      {[]uint64{1e4, 2e4}, []uint64{90, 180}, false},
	} {
		watch, err := lossWatch{window: 10}, error(nil)
		for i := 0; i < len(c.sent) && err == nil; i++ {
			err = watch.check(pktgen.ConsumerStats{Sent: c.sent[i], Lost: c.lost[i]})
		}
		if (err != nil) != c.broken {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

// BenchmarkLab reports how long a network takes to come up and go down, and its
// rate in between. Give it a count, as in -benchtime 500000x.
func BenchmarkLab(b *testing.B) {
	for _, name := range []string{"geant", "tiscali"} {
		for _, mode := range []attach.Mode{attach.Native, attach.Generic} {
			b.Run(name+"/"+string(mode), func(b *testing.B) {
				s := load(b, testenv.Data(b, "icarus", name+".json"), func(o *scenario.Options) {
					o.Contents, o.CacheRatios, o.Warmup, o.Requests = 300_000, []float64{0.01}, int64(b.N), int64(b.N)
				})
				began := time.Now()
				l := start(b, s, loader.DefaultPolicy, Options{XDP: mode})
				b.ReportMetric(time.Since(began).Seconds(), "s-up")
				r, err := l.Measure(b.Context(), nil)
				must(b, err)
				began = time.Now()
				must(b, l.Close())
				b.ReportMetric(time.Since(began).Seconds(), "s-down")
				b.ReportMetric(r.RequestsPerSecond, "requests/s")
				b.ReportMetric(float64(*r.Lost), "lost")
				b.ReportMetric(0, "ns/op")
			})
		}
	}
}
