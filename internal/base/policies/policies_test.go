package policies

import (
	"math/rand/v2"
	"os"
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
}

func newCache(policy string, capacity int, seed uint64) *cache {
	p := registry[policy]
	return &cache{sets.New(p.Rank, capacity), p, rand.New(rand.NewPCG(seed, 0)), seed}
}

// gain returns the share of the requests' cost that the cache saves.
func (c *cache) gain(requests []uint64) float64 {
	var saved, all float64
	for _, content := range requests {
		source := rand.NewPCG(content, c.seed)
		hash, cost := source.Uint64(), []float64{10, 100, 1000}[source.Uint64()%3]
		all += cost
		_, hit := c.Holds(hash)
		if hit {
			saved += cost
		}
		if effective := !c.policy.Coin || c.random.Float64()*1000 < cost; effective && !c.Hit(hash) {
			c.Offer(hash, cost)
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

func TestUtilityRecoversFromASwap(t *testing.T) {
	for _, slots := range []int{30, 300, 1500} {
		// The new popular set has other costs, so its steady gain is that of a cache that knew no other.
		settled, swapped := newCache("utility", slots, 1), newCache("utility", slots, 1)
		settled.gain(zipf(t, 2000*slots, contents/2))
		swapped.gain(zipf(t, 2000*slots, 0))
		swapped.gain(zipf(t, 750*slots, contents/2))
		last := zipf(t, 250*slots, contents/2)
		if got, steady := swapped.gain(last), settled.gain(last); got < map[int]float64{30: 0.96, 300: 0.99, 1500: 0.99}[slots]*steady {
			t.Errorf("%d slots: gain %.3f before the 1,000th request a slot, of %.3f", slots, got, steady)
		} else {
			t.Logf("%d slots: %.3f of the steady gain", slots, got/steady)
		}
	}
}

func TestUtilityKeepsUpWithRecencyOnWebTraces(t *testing.T) {
	for _, trace := range []string{"web07.txt", "web12.txt"} {
		text, err := os.ReadFile(testenv.Data(t, "traces", trace))
		if err != nil {
			t.Fatal(err)
		}
		var requests []uint64
		for id := range strings.FieldsSeq(string(text)) {
			requests = append(requests, xxhash.Sum64String(id))
		}
		for _, slots := range []int{128, 1024} {
			for seed := range uint64(3) {
				got, lru := newCache("utility", slots, seed).gain(requests), newCache("u-lru", slots, seed).gain(requests)
				if t.Logf("%s, %d slots: %.3f against %.3f", trace, slots, got, lru); got < 1.06*lru {
					t.Fail()
				}
			}
		}
	}
}
