package loader

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/ndn"
)

// crowd is more than the one row of each lossy table in a cramped node holds.
const crowd = 3 * len(datapath.LossyRow{}.Values)

func cramped(c *Config) { c.Pending, c.Capacity = 4, 3 }

func newCrampedFront(t *testing.T) *testNode {
	r := newFront(t, false, cramped)
	r.wait(time.Hour)
	return r
}

func (r *testNode) expectOverflow(table string) {
	r.t.Helper()
	if overflows := r.counters().Overflows; overflows[table] == 0 {
		r.t.Errorf("%s counted nothing: %v", table, overflows)
	}
}

// The forwarder sends its stored copy late in the FreshnessPeriod, which must not start the period again.
func TestAForgottenFirstSightIsNeverStale(t *testing.T) {
	t.Parallel()
	const period = 15 * time.Second
	ask, answer := interest("/a", mustBeFresh), data("/a", 9, freshFor(period))
	for table, c := range map[string]struct {
		first, other func(*testNode, []byte, []byte)
	}{
		"first_seen": {
			func(r *testNode, ask, answer []byte) { r.relay(six, ask, answer) },
			func(r *testNode, ask, answer []byte) { r.relay(six, ask, answer) },
		},
		"arrivals": {(*testNode).pull, (*testNode).pull},
		"host_interests": {
			func(r *testNode, ask, answer []byte) {
				r.depart(r.to(far, ask))
				for i := range crowd {
					r.depart(r.to(far, interest(fmt.Sprint("/slow/", i), lasting(2*time.Minute))))
				}
				r.expect(far, answer, ReasonUnsolicited)
			},
			func(*testNode, []byte, []byte) {},
		},
	} {
		r := newCrampedFront(t)
		c.first(r, ask, answer)
		r.wait(100 * time.Millisecond)
		for i := range crowd {
			name := fmt.Sprint("/other/", i)
			c.other(r, interest(name), data(name, 9, freshFor(period)))
		}
		if _, err := r.Erase(nil); err != nil {
			t.Fatal(err)
		}
		r.wait(period - 3*time.Second)
		r.serve(app, ask, answer)
		r.wait(5 * time.Second)
		r.expect(app, ask, ReasonNoRoute)
		r.hits(app, interest("/a"), answer)
		r.expectOverflow(table)
	}
}

func TestAnArrivalIsFreshHoweverFullTheTables(t *testing.T) {
	t.Parallel()
	r := newCrampedFront(t)
	for i := range crowd {
		name := fmt.Sprint("/a/", i)
		r.relay(app, interest(name), freshData(name, 9))
		r.hits(app, interest(name, mustBeFresh), freshData(name, 9))
	}
}

func TestAFloodPutsNoOtherPeriodInDoubt(t *testing.T) {
	t.Parallel()
	for form, arrive := range arrivals {
		r := newCrampedFront(t)
		for i := range crowd {
			name := fmt.Sprint("/flood/", i)
			r.relay(app, interest(name), data(name, 9, freshFor(24*time.Hour)))
			r.depart(r.to(far, interest(name+"/host")))
			r.injectAll(arrive(r, ndn.Link{}, data(name+"/host", 1000, freshFor(time.Second))))
		}
		t.Log(form)
		r.serve(app, interest("/a", mustBeFresh), freshData("/a", 9))
		r.hits(app, interest("/a", mustBeFresh), freshData("/a", 9))
	}
}

func TestAStoredCopyKeepsItsOwnAge(t *testing.T) {
	t.Parallel()
	r := newCrampedFront(t)
	ask, answer := interest("/hot", mustBeFresh), freshData("/hot", 9)
	r.relay(app, ask, answer)
	for i := range crowd {
		r.wait(time.Second)
		r.depart(r.to(app, freshData(fmt.Sprint("/private/", i), 9)))
	}
	r.serve(six, ask, answer) // a newcomer's first Interest
	r.wait(longPeriod - time.Duration(crowd+1)*time.Second)
	r.depart(r.to(app, freshData("/private/new", 9))) // it has been idle too long
	r.hits(app, ask, answer)
	r.wait(2 * time.Second)
	r.expect(app, ask, ReasonNoRoute)
}

func TestAForgottenPlainInterestVouchesForNothing(t *testing.T) {
	t.Parallel()
	r := newCrampedFront(t)
	r.expect(app, interest("/a"), ReasonNoRoute)
	for i := range crowd {
		r.expect(app, interest(fmt.Sprint("/other/", i), lasting(2*time.Minute)), ReasonNoRoute)
	}
	r.serve(app, interest("/a", mustBeFresh), freshData("/a", 9)) // it may be the answer to the first
	r.expect(app, interest("/a", mustBeFresh), ReasonNoRoute)
	r.expectOverflow("peer_interests")
}

func TestAForgottenNoCacheIsHonoured(t *testing.T) {
	t.Parallel()
	r := newCrampedFront(t)
	for i := range crowd {
		name := fmt.Sprint("/a/", i)
		r.pull(interest(name), (&ndn.Link{NoCache: true}).Append(nil, freshData(name, 9)))
	}
	for i := range crowd {
		r.depart(r.to(app, freshData(fmt.Sprint("/a/", i), 9)))
	}
	if stored := r.entries(); len(stored) != 0 {
		t.Errorf("%d were stored", len(stored))
	}
	r.expectOverflow("no_cache")
	r.wait(2 * time.Second)
	r.serve(app, interest("/b"), freshData("/b", 9))
	r.hits(app, interest("/b"), freshData("/b", 9))
}

func TestAForgottenCostFallsBackOnTheMean(t *testing.T) {
	t.Parallel()
	r := newCrampedFront(t)
	if err := r.PutCosts([]uint64{r.Hash(ndn.MustParseName("/a"))}, []float64{50}); err != nil {
		t.Fatal(err)
	}
	r.pull(interest("/a"), stamped("", 20, freshData("/a", 9)))
	r.wait(time.Second)
	for i := range crowd {
		name := fmt.Sprint("/other/", i)
		r.pull(interest(name), freshData(name, 9))
	}
	r.departs(app, freshData("/a", 9), stamped("", 50, freshData("/a", 9)))
}

func TestTheHostGetsDataWhoseInterestIsForgotten(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, cramped)
	r.expect(lan, interest("/far/a"), ReasonForwarded)
	r.depart(r.to(far, interest("/far/a")))
	for i := range crowd {
		r.depart(r.to(far, interest(fmt.Sprint("/other/", i), lasting(2*time.Minute))))
	}
	copies := r.tapOf(unix.PACKET_OTHERHOST)
	r.expect(far, data("/far/a", 1), ReasonDelivered)
	if got := copies(); len(got) != 1 || !bytes.Equal(got[0], r.from(far, data("/far/a", 1))) {
		t.Errorf("the host got %x", got)
	}
	r.expectOverflow("host_interests")
}

func TestAForgottenRTTCostsWhatTheFaceDoes(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, noForwarder, cramped, func(c *Config) { c.Faces[wan].RTT = true })
	r.expect(lan, interest("/a"), ReasonForwarded)
	for i := range crowd { // a Nack frees the PIT, and leaves the time behind
		ask := interest(fmt.Sprint("/other/", i), lasting(2*time.Minute))
		r.expect(lan, ask, ReasonForwarded)
		r.expect(wan, nack("", ndn.NackNoRoute, ask), ReasonNackDelivered)
	}
	r.sent(r.expect(wan, data("/a", 1), ReasonDelivered), lan, stamped("", 100, data("/a", 1)))
	r.expectOverflow("round_trips")
	r.expectOverflow("dead_nonces")
}

func TestUnprovenDataIsStoredOnlyWhenItLeavesTwice(t *testing.T) {
	t.Parallel()
	r := newFront(t, false)
	for reading := range 5 {
		r.serve(app, interest("/sensor"), data("/sensor", 1+reading))
	}
	r.serve(app, interest("/sensor"), data("/sensor", 5))
	r.hits(app, interest("/sensor"), data("/sensor", 5))

	r.expect(app, interest("/shared"), ReasonNoRoute)
	r.expect(six, interest("/shared"), ReasonNoRoute)
	time.Sleep(time.Millisecond) // the order of two events is known to a tenth of that
	r.depart(r.to(app, data("/shared", 9)))
	r.depart(r.to(six, data("/shared", 9)))
	r.expect(app, interest("/shared"), ReasonNoRoute)

	r.relay(app, interest("/fetched"), data("/fetched", 9))
	r.hits(app, interest("/fetched"), data("/fetched", 9))
}

func TestReassemblyHoldsAThousandAndThenDegradesInProportion(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, noForwarder, func(c *Config) { c.Pending = defaultPending })
	const room = defaultPending / 16
	for round, c := range []struct{ underWay, least int }{{1000, 1000}, {2 * room, room * 95 / 100}} {
		var rests [][]byte
		for i := range c.underWay {
			name := fmt.Sprint("/far/", round, "/", i)
			fragments := linkFragments(data(name, 100), 100, ndn.Link{})
			r.expect(lan, interest(name), ReasonForwarded)
			r.inject(r.from(far, fragments[0]))
			rests = append(rests, r.from(far, fragments[1]))
		}
		whole := len(slices.DeleteFunc(rests, func(rest []byte) bool { return r.inject(rest).Reason != ReasonDelivered }))
		if lost := r.counters().Overflows["reassembly"]; whole < c.least || int(lost) != c.underWay-whole {
			t.Errorf("%d of %d were delivered, and %d counted as lost", whole, c.underWay, lost)
		}
	}
}

func TestOversizedDataInFragmentsCountsAsOversized(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, noForwarder)
	for i, size := range []int{MaxPacket + 1, 9500, 20000} {
		for form, frames := range map[string][][]byte{
			"ip":    ipFragments(r.from(far, dataOfSize(fmt.Sprint("/far/", i), size)), 1480),
			"ndnlp": r.watched().allFrom(far, linkFragments(dataOfSize(fmt.Sprint("/far/", i), size), 1400, ndn.Link{})...),
		} {
			before := r.counters().Faces[far].Total(ReasonOversized)
			r.injectAll(frames)
			if got := r.counters().Faces[far].Total(ReasonOversized) - before; got != 1 {
				t.Errorf("%d bytes by %s counted as oversized %d times", size, form, got)
			}
		}
	}
}

func TestAnInterestWaitsForAnHour(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, noForwarder)
	for _, wait := range []time.Duration{10 * time.Minute, time.Hour} {
		name := fmt.Sprint("/", wait)
		r.expect(lan, interest(name, lasting(wait)), ReasonForwarded)
		r.expect(app, interest(name+"/late", lasting(wait)), ReasonForwarded)
		r.wait(wait - time.Second)
		r.expect(wan, data(name, 1), ReasonDelivered)
		r.wait(2 * time.Second)
		r.expect(wan, data(name+"/late", 1), ReasonUnsolicited)
	}
}

func TestLongWaitsCannotFillThePIT(t *testing.T) {
	t.Parallel()
	const pending = 70
	r := newTestNode(t, noForwarder, func(c *Config) { c.Pending = pending })
	fill := func(prefix string, wait time.Duration) (taken int) {
		for i := range 2 * pending {
			if r.inject(r.from(lan, interest(fmt.Sprint(prefix, i), lasting(wait)))).Reason == ReasonForwarded {
				taken++
			}
		}
		return taken
	}
	long, short := fill("/long/", time.Hour), fill("/short/", time.Minute)
	r.wait(time.Second)
	if renewed := fill("/short/", time.Hour); long != pending*3/7 || short != pending-long || renewed != 0 {
		t.Errorf("%d long waits, %d short ones, and %d of those made long", long, short, renewed)
	}
}

func TestAMeasuredRTTIsClampedAndBelieved(t *testing.T) {
	t.Parallel()
	const most = 1000
	r := newTestNode(t, func(c *Config) { c.Faces[wan].RTT, c.Faces[wan].MaxULC = true, most })
	r.expect(lan, interest("/a"), ReasonForwarded)
	time.Sleep(2 * most * time.Microsecond)
	r.sent(r.expect(wan, data("/a", 1), ReasonDelivered), lan, stamped("", most, data("/a", 1)))
	r.expect(lan, interest("/a"), ReasonHit)
	if c := r.counters(); r.onlySample().ULC != most || c.Faces[lan].CostSaved != most || c.Faces[wan].UlcOverLimit != 0 {
		t.Errorf("counted %+v", c)
	}
}
