package policy

import (
	"cmp"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

func TestBudgetsOnWorkedSequences(t *testing.T) {
	for _, c := range []struct {
		policy, rule string
		budget       scenario.ByteCount
		want         string // a has 1 byte, b 2, and so on; hits are capitals
	}{
		{"lce-lru", "the budget is filled to the byte", 6, "abcABC"},
		{"lce-lru", "a newcomer evicts as many as it needs", 6, "abcAeAEb"},
		{"lce-lru", "one larger than the cache evicts nothing", 6, "abggAB"},
		{"lce-fifo", "hits do not count", 6, "abcAdDa"},
		{"lce-lfu", "a newcomer that cannot beat every victim evicts none", 6, "abcCCddABCdddDc"},
		{"lce-incache-lfu", "only those asked for once make room", 6, "abcCdABCd"},
		{"sieve", "the hand goes on until there is room", 6, "abcAeAEb"},
		{"gdsf", "of two asked for as often, the larger goes", 6, "adbAd"},
		{"s3fifo", "an empty main queue has nothing to give", 20, "atTa"},
		{"arc", "an empty T2 has nothing to give", 6, "aAbcdbcfFa"},
	} {
		o := scenario.Defaults()
		o.Topology, o.CacheSizes = "single", []scenario.ByteCount{c.budget}
		if got := replayIn(t, c.policy, o, c.want); got != c.want {
			t.Errorf("%s: %s: got %s, want %s", c.policy, c.rule, got, c.want)
		}
	}
}

func worldInBytes(t *testing.T, perByte bool) (w *world, node int) {
	o := scenario.Defaults()
	o.Topology, o.Contents, o.CacheSizes, o.PerByte = "single", 200, []scenario.ByteCount{20_000}, perByte
	o.Sizes = scenario.Sizes{Median: 1000, Sigma: 1.5}
	sweep, err := scenario.Load(t.Context(), o)
	if err != nil {
		t.Fatal(err)
	}
	s := sweep.First
	return &world{Scenario: s, Options: Defaults(), dense: true, memory: 500, random: rand.New(rand.NewPCG(1, 2))}, s.Topology.Caches()[0]
}

// drawStorable favours the first contents.
func drawStorable(w *world) int32 {
	for {
		if content := int32(w.random.IntN(1 + w.random.IntN(w.Contents))); !w.Unstorable(content) {
			return content
		}
	}
}

func TestExactCachesFillTheirBudgetAndNeverPassIt(t *testing.T) {
	for name, build := range map[string]newCache{
		"lru": newLRU, "fifo": newFIFO, "lfu": newLFU, "in-cache lfu": newInCacheLFU, "lcu": newLCU,
		"grd": newGRDCache, "gdsf": newGDSF, "sieve": newSIEVE, "s3fifo": newS3FIFO, "arc": newARC,
	} {
		w, node := worldInBytes(t, false)
		c, fullest := build(w, node), int64(0)
		for ; w.now < 3000; w.now++ {
			if content := drawStorable(w); !c.request(content) {
				c.offer(content, data{ulc: 10, hops: 1})
			}
			var held int64
			for content := range int32(w.Contents) {
				if stores(c, content) {
					held += w.Size(content)
				}
			}
			fullest = max(fullest, held)
		}
		if fullest > 20_000 || fullest < 19_900 {
			t.Errorf("%s held up to %d bytes of 20,000", name, fullest)
		}
	}
}

// stores leaves out ghosts.
func stores(c cache, content int32) bool {
	switch c := c.(type) {
	case *arc:
		_, q := c.locate(content)
		return q == arcT1 || q == arcT2
	case *s3fifo:
		_, q := c.locate(content)
		return q == s3Small || q == s3Main
	}
	return c.(holder).holds(content)
}

func TestGDSFDividesBySizeUnlessBytesArePaidFor(t *testing.T) {
	for _, perByte := range []bool{false, true} {
		w, node := worldInBytes(t, perByte)
		c, inflation, free := newGDSF(w, node), 0.0, int64(w.CacheSize)
		requests, priority := map[int32]float64{}, map[int32]float64{}
		for i := range 5000 {
			content := drawStorable(w)
			cost, size := math.Exp(float64(content%3)+float64(content)/201), w.Size(content) // no two priorities tie
			_, hit := priority[content]
			if c.request(content) != hit {
				t.Fatalf("request %d: content %d should be held: %v", i, content, hit)
			} else if !hit {
				c.offer(content, data{ulc: cost})
				for requests[content], free = 0, free-size; free < 0; {
					victim := slices.MinFunc(slices.Collect(maps.Keys(priority)), func(a, b int32) int { return cmp.Compare(priority[a], priority[b]) })
					inflation, free = priority[victim], free+w.Size(victim)
					delete(priority, victim)
				}
			}
			if !perByte {
				cost /= float64(size)
			}
			requests[content]++
			priority[content] = inflation + requests[content]*cost
		}
	}
}
