package policies

import (
	"bytes"
	"compress/gzip"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cespare/xxhash/v2"

	"github.com/utilcache/utilcache/internal/base/sets"
	"github.com/utilcache/utilcache/internal/testenv"
	"github.com/utilcache/utilcache/pktgen"
)

// cache is one store in front of contents that each cost 10, 100 or 1000.
type cache struct {
	*sets.Store
	policy Policy
	random *rand.Rand
	seed   uint64
	costs  []float64
}

func newCache(policy string, capacity int, seed uint64) *cache {
	p := registry[policy]
	return &cache{sets.New(p.Rank, sets.InSlots(capacity)), p, rand.New(rand.NewPCG(seed, 0)), seed, []float64{10, 100, 1000}}
}

// gain returns the share of the requests' cost that the cache saves.
func (c *cache) gain(requests []uint64) float64 {
	var saved, all float64
	for _, content := range requests {
		source := rand.NewPCG(content, c.seed)
		hash, cost := source.Uint64(), c.costs[source.Uint64()%uint64(len(c.costs))]
		all += cost
		_, hit := c.Holds(hash)
		if hit {
			saved += cost
		}
		if effective := !c.policy.Coin || c.random.Float64()*1000 < cost; effective && !c.Hit(hash) {
			c.Offer(hash, cost, 1)
		}
	}
	return saved / all
}

const contents = 30000

func zipf(t *testing.T, requests, offset int) []uint64 {
	z, err := pktgen.NewZipf(contents, 0.8)
	if err != nil {
		t.Fatal(err)
	}
	source, list := rand.NewPCG(uint64(requests), uint64(offset)), make([]uint64, requests)
	for i := range list {
		list[i] = uint64((z.Rank(source.Uint64()) + offset) % contents)
	}
	return list
}

func TestCapacityIsExact(t *testing.T) {
	requests := zipf(t, 30000, 0)
	for _, policy := range InSets() {
		for _, capacity := range []int{0, 1, 2, 15, 16, 17, 53, 255} {
			c := newCache(policy, capacity, 1)
			c.gain(requests)
			if held := len(slices.Collect(c.All())); held != capacity {
				t.Errorf("%s holds %d of %d", policy, held, capacity)
			}
		}
	}
}

// hitRatio is the gain where all contents cost the same.
func hitRatio(policy string, capacity int, warmup, requests []uint64) float64 {
	c := newCache(policy, capacity, 1)
	c.costs = []float64{1}
	c.gain(warmup)
	return c.gain(requests)
}

func laps(contents, laps int) []uint64 {
	list := make([]uint64, contents*laps)
	for i := range list {
		list[i] = uint64(i % contents)
	}
	return list
}

func TestLoopsDoNotCollapseRanksThatCount(t *testing.T) {
	for _, policy := range []string{"utility", "lce-lfu"} {
		for _, slots := range []int{1000, 4096} {
			for _, times := range []float64{1.1, 1.5, 2, 4} {
				const n = 50
				got, best := hitRatio(policy, slots, nil, laps(int(times*float64(slots)), n)), (n-1.0)/n/times
				if got < 0.9*best {
					t.Errorf("%s, a loop of %v times %d slots: %.3f hit, of %.3f", policy, times, slots, got, best)
				}
			}
		}
	}
}

func TestUtilityHoldsAWorkingSetThatJustFits(t *testing.T) {
	if lap := laps(16250, 1); hitRatio("utility", 16384, lap, lap) < 0.85 {
		t.Errorf("%.3f of the second lap hit", hitRatio("utility", 16384, lap, lap))
	}
}

func readTrace(t *testing.T, name string) (requests []uint64) {
	paths, _ := filepath.Glob(filepath.Join(testenv.Data(t, "traces"), name+".txt*"))
	if len(paths) != 1 {
		t.Fatalf("trace %s is %q", name, paths)
	}
	text, err := os.ReadFile(paths[0])
	if err == nil && strings.HasSuffix(paths[0], ".gz") {
		var z *gzip.Reader
		if z, err = gzip.NewReader(bytes.NewReader(text)); err == nil {
			text, err = io.ReadAll(z)
		}
	}
	if err != nil {
		t.Fatal(err)
	}
	for id := range bytes.FieldsSeq(text) {
		requests = append(requests, xxhash.Sum64(id))
	}
	return requests
}

func TestUtilityKeepsUpWithRecencyOnWebTraces(t *testing.T) {
	for _, trace := range []string{"web07", "web12"} {
		requests := readTrace(t, trace)
		for _, slots := range []int{128, 1024} {
			for seed := range uint64(3) {
				got, lru := newCache("utility", slots, seed).gain(requests), newCache("u-lru", slots, seed).gain(requests)
				if t.Logf("%s, %d slots: %.3f against %.3f", trace, slots, got, lru); got < 1.04*lru {
					t.Fail()
				}
			}
		}
	}
}
