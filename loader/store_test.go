package loader

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/utilcache/utilcache/internal/base/policies"
	"github.com/utilcache/utilcache/internal/base/sets"
	"github.com/utilcache/utilcache/internal/base/ulc"
	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/ndn"
)

func storing(policy string, capacity int) func(*Config) {
	return func(c *Config) { c.Policy, c.Capacity = policy, capacity }
}

func sized(policy string, size int64) func(*Config) {
	return func(c *Config) { c.Policy, c.Capacity, c.Size = policy, 0, size }
}

// request asks for a name, supplies it at a cost if it misses, and reports whether it hit.
func (r *testNode) request(name string, cost uint32, changes ...func(*ndn.Interest)) bool {
	r.t.Helper()
	hit, _ := r.exchange(name, 8, cost, changes...)
	return hit
}

// exchange is request, and also reports whether the Data was fetched, as it is for a hit that probes.
func (r *testNode) exchange(name string, size int, cost uint32, changes ...func(*ndn.Interest)) (hit, fetched bool) {
	r.t.Helper()
	ask := interest(name, changes...)
	outcome := r.inject(r.from(lan, ask))
	if hit = outcome.Reason == ReasonHit; hit && !bytes.Contains(outcome.Frame, ask) {
		r.sent(outcome, lan, stamped("", 0, data(name, size)))
		return true, false
	}
	if !hit && outcome.Reason != ReasonForwarded {
		r.t.Fatalf("the Interest for %s got %v, want a hit or a miss", name, outcome.Reason)
	}
	r.expect(wan, stamped("", cost-r.faces[wan].Cost, data(name, size)), ReasonDelivered)
	return hit, true
}

// coinWatch learns the kernel's tosses from the sets' clocks, which only an effective request moves.
// Under LRU, one for a set's latest content does not, and so its toss is left out.
type coinWatch struct {
	ticks            uint32
	clocks           uint64    // the sets, or the shards
	latest           [3]uint64 // by those
	excess, variance float64
}

func (c *coinWatch) cameUp(r *testNode, hash uint64, chance float64) bool {
	before := c.ticks
	c.ticks = 0
	for i := range r.maps[datapath.MapSets].MaxEntries() {
		var set datapath.Set
		if err := r.maps[datapath.MapSets].Lookup(i, &set); err != nil {
			r.t.Fatal(err)
		}
		c.ticks += set.Clock + uint32(set.Phase)<<24
	}
	latest := &c.latest[hash>>32*c.clocks>>32]
	if *latest != hash {
		c.excess += float64(flag(c.ticks != before)) - chance
		c.variance += chance * (1 - chance)
	}
	if c.ticks != before {
		*latest = hash
	}
	return c.ticks != before
}

func TestKernelDecidesAsTheModelDoes(t *testing.T) {
	t.Parallel()
	kernelDecidesAsTheModelDoes(t, "slots", Config{Capacity: 37}, 2000) // three sets, with unequal numbers of ways
	kernelDecidesAsTheModelDoes(t, "blocks", Config{Size: minSize}, 2000)
}

func kernelDecidesAsTheModelDoes(t *testing.T, kind string, store Config, requests int) {
	t.Run(kind, func(t *testing.T) {
		t.Parallel()
		eachRankDecidesAsItsModelDoes(t, store, requests)
	})
}

func eachRankDecidesAsItsModelDoes(t *testing.T, store Config, requests int) {
	for _, name := range policies.InSets() {
		policy, _ := policies.Find(name)
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var shape sets.Shape
			r := newTestNode(t, func(c *Config) {
				c.Policy, c.Capacity, c.Size, c.Budget = name, store.Capacity, store.Size, store.Budget
				c.MaxData, c.PerByte = store.MaxData, store.PerByte
				shape = c.Shape()
			})
			model := sets.New(policy.Rank, shape)
			if err := r.SetMaxCost(1000); err != nil {
				t.Fatal(err)
			}
			random := rand.New(rand.NewPCG(1, 2))
			zipf := rand.NewZipf(random, 1.01, 3, 20_000)
			var id, hits uint64
			coin := coinWatch{clocks: uint64(cmp.Or(shape.Shards, shape.Sets()))}
			var clock ulc.Clock
			rounds, contents, probes := map[uint64]uint8{}, map[uint64]int{}, 0
			for i := range requests {
				// Rounds pass until they wrap, and near the end costs move.
				if i%100 == 0 && policy.Aware() {
					clock = ulc.Clock{Ticks: uint32(i * 150 * ulc.Round / requests), Era: uint32(i * 8 / 7 / requests)}
					if model.Era = clock.Era; r.setProbeClock(clock) != nil {
						t.Fatal("cannot set the clock")
					}
				}
				// The last quarter has another popular set, and bursts.
				if late := i > requests*3/4; !late {
					id = zipf.Uint64()
				} else if random.IntN(3) > 0 {
					id = zipf.Uint64() + 5000
				}
				name, cost := fmt.Sprint("/", id), 100+uint32((id%7*id+450*uint64(clock.Era))%900)
				hash := r.Hash(ndn.MustParseName(name))
				// Nothing is ever fresh, so MustBeFresh brings new Data for a stored name.
				refresh := random.IntN(50) == 0
				weighed, held := model.Holds(hash)
				if !held || refresh {
					contents[hash] = int(id*id+40*uint64(clock.Era)) % 1350 // of one, two or three blocks
				}
				content := contents[hash]
				size := len(data(name, content)) - store.Budget.Overhead
				got, fetched := r.exchange(name, content, cost, func(i *ndn.Interest) { i.MustBeFresh = refresh })
				if want := held && !refresh; got != want {
					t.Fatalf("request %d: hit is %v, and %v in the model", i, got, want)
				}
				if want := !got || rounds[hash] != clock.RoundOf(hash); fetched != want {
					t.Fatalf("request %d: fetched is %v, and %v in the model", i, fetched, want)
				}
				if got {
					hits++
				}
				if got && fetched {
					probes++
				}
				if fetched {
					rounds[hash] = clock.RoundOf(hash)
					weighed = float64(shape.Weigh(policy.Rank, uint64(cost)*sets.CostScale, size)) / sets.CostScale
				}
				switch {
				case policy.Coin && !coin.cameUp(r, hash, weighed/1000):
					if fetched {
						model.Pass(hash, float64(cost), size)
					}
				case !fetched:
					model.Hit(hash)
				default:
					model.Offer(hash, float64(cost), size)
				}
			}
			if math.Abs(coin.excess) > 5*math.Sqrt(coin.variance) {
				t.Errorf("the coin came up %+.0f times more than w̄/w̄max says, with a deviation of %.0f", coin.excess, math.Sqrt(coin.variance))
			}
			if hits < uint64(requests)/20 || policy.Aware() && probes < 20 {
				t.Errorf("only %d hits and %d probes", hits, probes)
			}
		})
	}
}

func TestNonEffectiveRequestLeavesTheSetUnchanged(t *testing.T) {
	t.Parallel()
	for _, policy := range []string{"u-lru", "u-lfu"} {
		r := newTestNode(t, storing(policy, 3))
		state := func() (s struct {
			set    datapath.Set
			ghosts [128]datapath.GhostRow
		}) {
			err := r.maps[datapath.MapSets].Lookup(uint32(0), &s.set)
			for i := uint32(0); i < r.maps[datapath.MapGhostRows].MaxEntries() && err == nil; i++ {
				err = r.maps[datapath.MapGhostRows].Lookup(i, &s.ghosts[i])
			}
			if err != nil {
				t.Fatal(err)
			}
			return s
		}
		// While w̄max is 0 every request is effective; after that none with a w̄ of 0 is.
		if err := r.PutCosts([]uint64{r.Hash(ndn.MustParseName("/free")), r.Hash(ndn.MustParseName("/other"))}, []float64{0, 0}); err != nil {
			t.Fatal(err)
		}
		r.request("/free", 100)
		r.request("/costly", 1000)
		r.request("/last", 1000) // under LRU, a hit on the latest changes nothing
		if err := r.SetMaxCost(1000); err != nil {
			t.Fatal(err)
		}
		before := state()
		if !r.request("/free", 100) || r.request("/other", 100) || r.request("/free", 100, mustBeFresh) || state() != before {
			t.Errorf("%s: non-effective requests changed the set", policy)
		}
		if !r.request("/costly", 1000) || state() == before {
			t.Errorf("%s: an effective request changed nothing", policy)
		}
	}
}

func TestNoWayIsTakenWhileOneIsFree(t *testing.T) {
	t.Parallel()
	for _, policy := range []string{"gdsf", "lce-lru", "utility"} {
		const ways = 13
		r := newTestNode(t, storing(policy, ways))
		for i := range ways {
			r.request(fmt.Sprint("/", i), 100)
			var set datapath.Set
			if err := r.maps[datapath.MapSets].Lookup(uint32(0), &set); err != nil || slices.Index(set.Tags[:], 0) != i+1 {
				t.Fatalf("%s: the tags after %d names are %x, %v", policy, i+1, set.Tags, err)
			}
		}
	}
}

func TestCapacityIsExact(t *testing.T) {
	t.Parallel()
	for _, capacity := range []int{0, 1, 17, 53} {
		r := newTestNode(t, storing("lce-lru", capacity))
		for i := range 500 {
			r.request(fmt.Sprint("/", i), 100)
		}
		held := 0
		for i := range 500 {
			if r.inject(r.from(lan, interest(fmt.Sprint("/", i)))).Reason == ReasonHit {
				held++
			}
		}
		if held != capacity {
			t.Errorf("holds %d of %d", held, capacity)
		}
	}
}

func TestStaticHoldsThePlanAndNothingElse(t *testing.T) {
	t.Parallel()
	const planned = 100
	r := newTestNode(t, storing("static", planned), func(c *Config) {
		for i := range planned {
			c.Plan = append(c.Plan, ndn.MustParseName(fmt.Sprint("/", i)))
		}
	})
	for round := range 2 {
		for i := range 2 * planned {
			if hit := r.request(fmt.Sprint("/", i), 100); hit != (round == 1 && i < planned) {
				t.Fatalf("round %d, content %d: hit is %v", round, i, hit)
			}
		}
	}
}
