//go:build reproduce

package policy

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/utilcache/utilcache/internal/base/ulc"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/pktgen"
)

// second is the requests of one.
const second = 5000

// uplinks is a cache of 512 slots that fetches /a and /b, each at its own cost.
type uplinks struct {
	cache  cache
	prices *prices
	random *rand.Rand
	zipf   [2]*pktgen.Zipf
	demand
	costs [2]float64
}

type demand struct {
	name     string
	contents [2]int
	nearby   float64 // the share of Data that a cache upstream serves, at a tenth of the cost
	shareB   float64 // of the requests
}

var (
	wide   = demand{"wide", [2]int{3000, 3000}, 0, 0.5}
	narrow = demand{"narrow", [2]int{3000, 300}, 0, 0.5} // a costly /b never misses
	noisy  = demand{"noisy", [2]int{3000, 3000}, 0.3, 0.5}
	rare   = demand{"rare", [2]int{3000, 300}, 0, 0.1}
)

// eachAware runs a test for each policy that goes by ULC, in sets and in its exact form.
func eachAware(t *testing.T, test func(t *testing.T, start func(d demand, costB float64) *uplinks)) {
	o := scenario.Defaults()
	o.Topology, o.Contents = "single:cache=512", 6000
	sweep, err := scenario.Load(t.Context(), o)
	if err != nil {
		t.Fatal(err)
	}
	for _, p := range []struct {
		name string
		sets bool
	}{{"utility", true}, {"u-lru", true}, {"u-lfu", true}, {"lcu", true}, {"gdsf", true}, {"u-lru", false}, {"u-lfu", false}, {"gdsf", false}} {
		t.Run(fmt.Sprint(p.name, "/sets=", p.sets), func(t *testing.T) {
			t.Parallel()
			test(t, func(d demand, costB float64) *uplinks {
				options := Defaults()
				options.Sets = p.sets
				network, err := Build(t.Context(), sweep.First, p.name, options, nil)
				if err != nil {
					t.Fatal(err)
				}
				first := network.strategy.(*onPath).wayOf(int32(sweep.First.Consumers[0]), int32(sweep.First.Producers[0])).route[0]
				u := &uplinks{cache: first.cache, prices: first.prices, random: rand.New(rand.NewPCG(1, 2)), costs: [2]float64{100, costB}, demand: d}
				for i, contents := range d.contents {
					if u.zipf[i], err = pktgen.NewZipf(contents, 0.8); err != nil {
						t.Fatal(err)
					}
				}
				return u
			})
		})
	}
}

// totals are the costs of all requests, of hits and of probes, and what the hits were priced at.
type totals struct{ all, saved, probed, claimed float64 }

func (t totals) gain() float64 { return (t.saved - t.probed) / t.all }

func (u *uplinks) run(requests int) (t totals) {
	for range requests {
		link := 0
		if u.random.Float64() < u.shareB {
			link = 1
		}
		content, cost := int32(2*u.zipf[link].Rank(u.random.Uint64())+link), u.costs[link]
		if u.random.Float64() < u.nearby {
			cost /= 10
		}
		t.all += cost
		if u.cache.request(content) {
			t.saved += cost
			t.claimed += float64(u.prices.stored.get(content).ulc)
			if !u.prices.probing {
				continue
			}
			t.probed += cost
		}
		u.cache.offer(content, data{ulc: cost})
	}
	return t
}

func TestGainFollowsAChangeOfCost(t *testing.T) {
	eachAware(t, func(t *testing.T, start func(demand, float64) *uplinks) {
		for _, c := range []struct {
			demand
			from, to float64
		}{{wide, 10, 10000}, {narrow, 10000, 10}, {noisy, 10000, 10}, {rare, 10000, 10}} {
			changed, fresh := start(c.demand, c.from), start(c.demand, c.to)
			changed.run(60 * second)
			changed.costs = fresh.costs
			changed.run(55 * second)
			fresh.run(55 * second)
			got, want := changed.run(5*second), fresh.run(5*second)
			t.Logf("%s, from %v to %v: %.3f of a fresh node's gain", c.name, c.from, c.to, got.gain()/want.gain())
			if got.gain() < 0.9*want.gain() || c.nearby == 0 && math.Abs(got.claimed/got.saved-1) > 0.01 {
				t.Errorf("%s: %+v, and %+v in a fresh node", c.name, got, want)
			}
			if changed.prices.maxima != nil && changed.prices.highest() > max(100, c.to) {
				t.Errorf("%s: w̄max is %v", c.name, changed.prices.highest())
			}
		}
	})
}

func TestSteadyCostsLoseLittle(t *testing.T) {
	eachAware(t, func(t *testing.T, start func(demand, float64) *uplinks) {
		for _, c := range []struct {
			demand
			cost, most float64
		}{{wide, 10000, 0.015}, {noisy, 10, 0.015}, {rare, 10000, 0.015}, {wide, 100, 0.0003}} {
			probing, still := start(c.demand, c.cost), start(c.demand, c.cost)
			still.prices.tracker = ulc.NewTracker(ulc.Clock{}, 512, false)
			probing.run(10 * second)
			still.run(10 * second)
			got, want := probing.run(60*second), still.run(60*second)
			loss := 1 - got.gain()/want.gain()
			t.Logf("%s, at %v: loses %.3f%%", c.name, c.cost, 100*loss)
			if loss > c.most || probing.prices.tracker.Era > 0 || c.cost == 100 && got.saved != want.saved {
				t.Errorf("%s, at %v: %+v after %d moves, and %+v with no probes", c.name, c.cost, got, probing.prices.tracker.Era, want)
			}
		}
	})
}
