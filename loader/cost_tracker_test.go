package loader

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/utilcache/utilcache/internal/base/thread"
	"github.com/utilcache/utilcache/internal/base/ulc"
	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/ewma"
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

func (r *testNode) setProbeClock(c ulc.Clock) error {
	return r.maps.Set(datapath.SETTING_PROBE_CLOCK, uint64(c.Era)<<32|uint64(c.Ticks))
}

// toRound makes all that was stored in another round due.
func (r *testNode) toRound(round uint32) {
	r.t.Helper()
	if err := r.setProbeClock(ulc.Clock{Ticks: round * ulc.Round}); err != nil {
		r.t.Fatal(err)
	}
}

func (r *testNode) expectSaving(face int, name string, want uint64) {
	r.t.Helper()
	saved := func() (sum uint64) {
		for _, face := range r.counters().Faces {
			sum += face.CostSaved
		}
		return sum
	}
	before := saved()
	r.sent(r.expect(face, interest(name), ReasonHit), face, stamped("", 0, data(name, 100)))
	if got := saved() - before; got != want {
		r.t.Errorf("a hit on %s saved %d, want %d", name, got, want)
	}
}

func TestAProbeCostsNoHit(t *testing.T) {
	t.Parallel()
	eachHook(t, func(t *testing.T, _ string, xmit func(*Config)) {
		for _, policy := range []string{"utility", "u-lrumap"} {
			r := newTestNode(t, xmit, noForwarder, storing(policy, 512))
			clones, answer := r.tap(), data("/a", 100)
			replied := func(face int) {
				t.Helper()
				if got := clones(); !r.sameFrames(got, [][]byte{r.to(face, stamped("", 0, answer))}) {
					t.Fatalf("%s: the reply is %x", policy, got)
				}
			}
			r.fetch("/a", answer)
			for round, upstream := range []struct {
				reply func(ask []byte)
				price uint64
			}{
				{func([]byte) { r.wait(2 * time.Minute) }, 100},
				{func(ask []byte) { r.expect(wan, nack("", ndn.NackNoRoute, ask), ReasonNackDelivered) }, 100},
				{func([]byte) { r.expect(wan, stamped("", 900, answer), ReasonDelivered) }, 1000},
			} {
				r.toRound(uint32(1 + round))
				ask := interest("/a")
				r.sent(r.expect(app, ask, ReasonHit), wan, ask)
				replied(app)
				upstream.reply(ask)
				r.expectSaving(lan, "/a", upstream.price)
				if got := clones(); len(got) > 0 {
					t.Errorf("%s: a probe's answer went on as %x", policy, got)
				}
			}
			if c := r.counters().Faces; c[wan].CostProbed != 1000 || c[app].DataSent != 3 || c[app].NacksSent != 0 {
				t.Errorf("%s: the counters are %+v", policy, c)
			}

			// No route leads back to the face that asks.
			r.toRound(4)
			if outcome := r.expect(wan, interest("/a"), ReasonHit); outcome.Frame != nil {
				t.Errorf("%s: with no route, it sent %x", policy, outcome.Frame)
			}
			replied(wan)
			if entries := r.entries(); len(entries) != 1 || ndn.Name(entries[0].Name).String() != "/a" {
				t.Errorf("%s: the entries are %+v", policy, entries)
			}
		}
	})
}

func TestAFrontCacheProbesThroughItsForwarder(t *testing.T) {
	t.Parallel()
	r := newFront(t, false)
	answer := data("/a", 100)
	forward := func(ask []byte, ulc uint32) {
		r.departs(far, ask, ask)
		r.expect(far, stamped("", ulc, answer), ReasonUnsolicited)
		r.depart(r.to(app, answer))
	}
	ask := interest("/a")
	r.expect(app, ask, ReasonNoRoute)
	forward(ask, 9000)

	r.toRound(1)
	r.expect(app, ask, ReasonNoRoute)
	r.hits(app, ask, answer) // a round has one probe, answered or not
	if got := r.counters().Faces[0].Bypassed[datapath.BYPASS_PROBE]; got != 1 {
		t.Errorf("%d hits were bypassed for probes", got)
	}
	forward(ask, 3)
	r.expectSaving(app, "/a", 3+7)
}

// uplinks plays the agent and the traffic of a node that fetches /a and /b, each at its own cost.
type uplinks struct {
	*testNode
	random *rand.Rand
	demand *pktgen.Zipf
	costs  [2]uint32
	hits   uint64
	cpu    int // an LRU map holds less for each CPU that inserts, so gains compare only on one
}

func newUplinks(t *testing.T, policy string, costB uint32) *uplinks {
	demand, err := pktgen.NewZipf(3000, 0.8)
	if err != nil {
		t.Fatal(err)
	}
	r := newTestNode(t, storing(policy, 512), func(c *Config) { c.Faces[wan].Cost = 0 })
	return &uplinks{testNode: r, random: rand.New(rand.NewPCG(1, 2)), demand: demand, costs: [2]uint32{100, costB}, cpu: thread.CPU()}
}

// run sends so many seconds of 5,000 requests. It returns the gain, and the saving that the node counted
// over the true one. No w̄ is forgotten for its age.
func (u *uplinks) run(seconds int) (gain, claimed float64) {
	u.onCPU(u.cpu, func() { gain, claimed = u.runHere(seconds) })
	return gain, claimed
}

func (u *uplinks) runHere(seconds int) (gain, claimed float64) {
	var all, saved, probed float64
	before, samples := u.counters().Faces[lan].CostSaved, make([]ewma.Sample, 2048)
	for range 5 * seconds {
		err := u.Reprice(u.hits, u.counters().Faces[lan].CostSaved)
		for range 1000 {
			link := u.random.IntN(2)
			cost := u.costs[link]
			hit, fetched := u.exchange(fmt.Sprintf("/%c/%d", 'a'+link, u.demand.Rank(u.random.Uint64())), 8, cost)
			if all += float64(cost); hit {
				u.hits++
				saved += float64(cost)
			}
			if hit && fetched {
				probed += float64(cost)
			}
		}
		n, errRead := u.ReadSamples(samples)
		if err := errors.Join(err, errRead, u.Estimate(samples[:n], ulc.DefaultAlpha, time.Hour)); err != nil {
			u.t.Fatal(err)
		}
	}
	return (saved - probed) / all, float64(u.counters().Faces[lan].CostSaved-before) / saved
}

// A busy CPU holds its last few samples back, for as long as it then gets no Data.
func TestSamplesFromBeforeAMoveAreDropped(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, storing("utility", 512))
	fetch := func(prefix string, count int, cost uint32) []ewma.Sample {
		for i := range count {
			r.exchange(fmt.Sprint(prefix, i), 8, cost)
		}
		samples := make([]ewma.Sample, 1024)
		n, err := r.ReadSamples(samples)
		if err != nil {
			t.Fatal(err)
		}
		return samples[:n]
	}
	r.onCPU(thread.CPU(), func() {
		if sent := fetch("/old/", 300, 10000); len(sent) == 300 {
			t.Fatal("no sample was held back")
		}
		if err := r.setProbeClock(ulc.Clock{Era: 1}); err != nil {
			t.Fatal(err)
		}
		later := fetch("/new/", 32, 100)
		if len(later) == 0 || slices.ContainsFunc(later, func(s ewma.Sample) bool { return s.ULC != 100 }) {
			t.Errorf("after the move came %v", later)
		}
	})
}
