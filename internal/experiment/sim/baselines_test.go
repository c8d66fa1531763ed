package sim

import (
	"encoding/csv"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/experiment/policy"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/internal/testenv"
)

func TestBaselinesAgreeWithLibCacheSim(t *testing.T) {
	file, err := os.Open(testenv.Data(t, "traces", "rivals.csv"))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	rows, err := csv.NewReader(file).ReadAll()
	if err != nil || len(rows) < 2 {
		t.Fatalf("%d rows: %v", len(rows), err)
	}
	byTrace := map[string][][]string{}
	for _, row := range rows[1:] {
		byTrace[row[0]] = append(byTrace[row[0]], row)
	}
	for trace, points := range byTrace {
		t.Run(trace, func(t *testing.T) {
			t.Parallel()
			s := load(t, func(o *scenario.Options) { o.Topology, o.Trace = "single", testenv.Data(t, "traces", trace+".txt.gz") })
			// Reading a trace takes longer than serving it, so the runs share one reading.
			var requests []scenario.Request
			if err := s.Each(t.Context(), 0, func(batch []scenario.Request) { requests = append(requests, batch...) }); err != nil {
				t.Fatal(err)
			}
			for _, row := range points {
				slots, err := strconv.Atoi(row[1])
				if err != nil {
					t.Fatal(err)
				}
				for _, name := range []string{"arc", "s3fifo", "sieve", "belady"} {
					want, err := strconv.ParseFloat(row[slices.Index(rows[0], name)], 64)
					if got := hitRatio(t, *s, name, slots, requests); err != nil || math.Abs(got-want) > 0.005 {
						t.Errorf("%s in %d slots hits %.4f, not %.4f (%v)", name, slots, got, want, err)
					}
				}
			}
		})
	}
}

func hitRatio(t *testing.T, s scenario.Scenario, name string, slots int, requests []scenario.Request) float64 {
	t.Helper()
	cache := s.Topology.Caches()[0]
	s.Topology = s.Topology.Clone()
	s.Topology.Nodes[cache].Cache = slots
	network, err := policy.Build(t.Context(), &s, name, policy.Defaults(), nil)
	if err != nil {
		t.Fatal(err)
	}
	for i := range requests {
		network.Serve(&requests[i], 0)
	}
	return float64(network.Drain().Served[cache]) / float64(len(requests))
}

func TestBeladyForeseesEachSeedAndTheWarmup(t *testing.T) {
	for seed := range uint64(3) {
		hits := func(name string, warmup, requests int64) uint64 {
			return run(t, load(t, func(o *scenario.Options) {
				o.Topology, o.Contents, o.Shift, o.Seed, o.Warmup, o.Requests = "single:cache=50", 1000, 3000, seed, warmup, requests
			}), name, policy.Defaults()).Hits
		}
		// The best choices for a whole run are also the best for its start.
		whole, start, rest := hits("belady", 0, 8000), hits("belady", 0, 2500), hits("belady", 2500, 5500)
		if start+rest != whole {
			t.Errorf("seed %d: %d hits in the warm-up and %d after, but %d in all", seed, start, rest, whole)
		}
		for _, name := range []string{"lce-lru", "lce-lfu", "arc", "s3fifo", "sieve", "utility"} {
			if other := hits(name, 0, 8000); other >= whole {
				t.Errorf("seed %d: %s has %d hits, and belady %d", seed, name, other, whole)
			}
		}
	}
}

func TestBeladyGivesEachCacheItsOwnFuture(t *testing.T) {
	dir := t.TempDir()
	topology, trace := filepath.Join(dir, "apart.yaml"), filepath.Join(dir, "trace.csv")
	for path, text := range map[string]string{
		topology: `
nodes: [{id: u, role: consumer}, {id: v, role: consumer}, {id: w, role: consumer},
  {id: m, cache: 1}, {id: n, cache: 1}, {id: r, cache: 0}, {id: p, role: producer}]
links: [{a: u, b: m}, {a: v, b: n}, {a: w, b: r}, {a: m, b: r}, {a: n, b: r}, {a: r, b: p}]`,
		// m must give up a, though a is the next to be asked for elsewhere.
		trace: "consumer,content\nu,a\nu,b\nv,a\nw,a\nv,b\nu,b\nv,a\n",
	} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	s := load(t, func(o *scenario.Options) { o.Topology, o.Trace = topology, trace })
	if hits := run(t, s, "belady", policy.Defaults()).Hits; hits != 2 {
		t.Errorf("%d hits, not one at each cache", hits)
	}
}

func TestBeladyRefusesWhatItCannotBound(t *testing.T) {
	for want, change := range map[string]func(*scenario.Options){
		"at most one cache on each route": func(o *scenario.Options) { o.Topology = "path:2" },
		"every request in memory":         func(o *scenario.Options) { o.Topology, o.Requests = "single", 1<<28 },
	} {
		if _, err := Run(t.Context(), load(t, change), "belady", policy.Defaults(), nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
