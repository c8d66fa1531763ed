package loader

import (
	"bytes"
	"testing"
	"time"

	"github.com/utilcache/utilcache/ndn"
)

// brief is a FreshnessPeriod that a test waits out, and longPeriod one that no test outlives.
const brief, longPeriod = 30 * time.Millisecond, 10 * time.Minute

func freshFor(period time.Duration) func(*ndn.Data) {
	return func(d *ndn.Data) { d.Freshness = period }
}

func (r *testNode) outlive(period time.Duration) { r.wait(period + 20*time.Millisecond) }

// serve has the forwarder answer a miss from its own store.
func (r *testNode) serve(face int, ask, answer []byte) {
	r.t.Helper()
	r.expect(face, ask, ReasonNoRoute)
	r.depart(r.to(face, answer))
}

// pull has the forwarder fetch from upstream, by the face far.
func (r *testNode) pull(ask, answer []byte) {
	r.t.Helper()
	r.depart(r.to(far, ask))
	r.expect(far, answer, ReasonUnsolicited)
}

// relay has the forwarder answer a miss from upstream.
func (r *testNode) relay(face int, ask, answer []byte) {
	r.t.Helper()
	r.expect(face, ask, ReasonNoRoute)
	r.pull(ask, answer)
	r.depart(r.to(face, answer))
}

func (r *testNode) hits(face int, ask, answer []byte) {
	r.t.Helper()
	r.sent(r.expect(face, ask, ReasonHit), face, stamped("", 0, answer))
}

// expectAge requires that Data with longPeriod is taken to be so old, to within a few ticks.
func (r *testNode) expectAge(name string, want time.Duration) {
	r.t.Helper()
	const slack = 30 * time.Millisecond
	for _, e := range r.entries() {
		if age := longPeriod - e.Fresh; bytes.Equal(e.Key, ndn.MustParseName(name)) {
			if (age - want).Abs() > slack {
				r.t.Fatalf("%s is %v old, want %v", name, age, want)
			}
			return
		}
	}
	r.t.Fatalf("%s is not stored", name)
}

func TestFrontGrantsNoFreshnessForAPlainFetch(t *testing.T) {
	t.Parallel()
	r := newFront(t, false)
	unknown := data("/unknown", 9, freshFor(longPeriod))
	r.serve(app, interest("/unknown"), unknown)
	r.hits(app, interest("/unknown"), unknown)
	r.serve(app, interest("/unknown", mustBeFresh), unknown)
	r.hits(app, interest("/unknown", mustBeFresh), unknown)

	const period = 200 * time.Millisecond // long enough to be seen, were it granted again
	stale := data("/stale", 9, freshFor(period))
	r.relay(app, interest("/stale", mustBeFresh), stale)
	r.outlive(period)
	r.serve(six, interest("/stale"), stale)
	r.expect(app, interest("/stale", mustBeFresh), ReasonNoRoute)
	r.hits(app, interest("/stale"), stale)

	r.relay(app, interest("/never", mustBeFresh), data("/never", 9))
	r.expect(app, interest("/never", mustBeFresh), ReasonNoRoute)
}

func TestFrontCountsAgeFromArrivalOrFirstSight(t *testing.T) {
	t.Parallel()
	const pause = 100 * time.Millisecond
	r := newFront(t, false)
	fetched, local := data("/fetched", 9, freshFor(longPeriod)), data("/local", 9, freshFor(longPeriod))
	r.pull(interest("/fetched"), fetched)
	r.serve(app, interest("/local"), local)

	for i, newcomer := range []int{six, lan} {
		r.wait(pause)
		r.expect(newcomer, interest("/local", mustBeFresh), ReasonNoRoute)
		r.serve(newcomer, interest("/fetched", mustBeFresh), fetched)
		r.depart(r.to(newcomer, local))
		r.expectAge("/fetched", time.Duration(i+1)*pause)
		r.expectAge("/local", time.Duration(i+1)*pause)
	}

	r.pull(interest("/fetched"), fetched)
	r.serve(lan2, interest("/fetched", mustBeFresh), fetched)
	r.expectAge("/fetched", 0)
}

func TestFrontTakesAnArrivalAsFresh(t *testing.T) {
	t.Parallel()
	r := newFront(t, false)
	asked, unasked := data("/asked", 9, freshFor(longPeriod)), data("/unasked", 9, freshFor(longPeriod))
	r.relay(app, interest("/asked"), asked)
	r.hits(app, interest("/asked", mustBeFresh), asked)

	r.expect(far, unasked, ReasonUnsolicited)
	r.serve(app, interest("/unasked"), unasked)
	r.expect(app, interest("/unasked", mustBeFresh), ReasonNoRoute)
}

func TestFrontServesNoSupersededData(t *testing.T) {
	t.Parallel()
	r := newFront(t, false)
	discover := interest("/p", canBePrefix, mustBeFresh)
	v1, v2 := data("/p/v=1", 9, freshFor(longPeriod)), data("/p/v=2", 9, freshFor(longPeriod))
	r.relay(app, discover, v2)
	r.hits(app, discover, v2)
	// Even Data that has just arrived is not the newest under a prefix, if any was asked for.
	r.relay(six, interest("/p", canBePrefix), v1)
	r.expect(app, discover, ReasonNoRoute)
	r.hits(app, interest("/p/v=2", mustBeFresh), v2)

	// A forwarder keeps both Data of one name.
	ask := interest("/one", mustBeFresh)
	older, newer := data("/one", 1, freshFor(longPeriod)), data("/one", 2, freshFor(longPeriod))
	r.relay(app, ask, newer)
	r.hits(app, ask, newer)
	r.serve(lan, interest("/one"), older)
	r.serve(app, ask, newer)
	r.hits(app, ask, newer)
}

func TestFrontTakesMustBeFreshAsEvidenceOnlyForItsOwnAnswer(t *testing.T) {
	t.Parallel()
	r := newFront(t, false)
	for name, plain := range map[string]int{"/another-peer": six, "/the-same-peer": app} {
		r.expect(app, interest(name, mustBeFresh), ReasonNoRoute)
		r.serve(plain, interest(name), data(name, 9, freshFor(longPeriod)))
		r.expect(plain, interest(name, mustBeFresh), ReasonNoRoute)
	}

	r.expect(app, interest("/p", canBePrefix, mustBeFresh), ReasonNoRoute)
	r.serve(app, interest("/p/v=1"), data("/p/v=1", 9, freshFor(longPeriod)))
	r.expect(app, interest("/p", canBePrefix, mustBeFresh), ReasonNoRoute)
	r.expect(app, interest("/p/v=1", mustBeFresh), ReasonNoRoute)

	// An Interest that has expired is not the one answered.
	r.expect(app, interest("/late", mustBeFresh, func(i *ndn.Interest) { i.Lifetime = ndn.Some(brief) }), ReasonNoRoute)
	r.outlive(brief)
	r.depart(r.to(app, data("/late", 9, freshFor(longPeriod))))
	r.expect(app, interest("/late", mustBeFresh), ReasonNoRoute)
}
