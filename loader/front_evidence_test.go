package loader

import (
	"crypto/sha256"
	"fmt"
	"testing"
	"time"

	"github.com/utilcache/utilcache/ndn"
)

// The forwarder reads Data after the cache sees it arrive, so its copy is fresh a little longer.
func TestFrontGrantsNoSecondPeriodWithoutASecondArrival(t *testing.T) {
	t.Parallel()
	const period = 300 * time.Millisecond
	r := newFront(t, false)
	ask, answer := interest("/a", mustBeFresh), data("/a", 9, freshFor(period))
	r.relay(app, ask, answer)
	r.outlive(period)
	r.serve(app, ask, answer)
	r.wait(period / 3)
	r.expect(app, ask, ReasonNoRoute)
}

func TestFrontCreditsAnArrivalOnlyToTheDataThatArrived(t *testing.T) {
	t.Parallel()
	r := newFront(t, false)
	r.pull(interest("/a", mustBeFresh), data("/a", 2, freshFor(longPeriod))) // for an application on the host
	r.serve(app, interest("/a"), data("/a", 1, freshFor(longPeriod)))
	r.expect(app, interest("/a", mustBeFresh), ReasonNoRoute)
}

func TestFrontTakesNoAnswerToASecondPlainInterestAsFresh(t *testing.T) {
	t.Parallel()
	r := newFront(t, false)
	stale := data("/a", 9, freshFor(longPeriod))
	r.expect(app, interest("/a"), ReasonNoRoute)
	r.serve(app, interest("/a"), stale)
	r.expect(app, interest("/a", mustBeFresh), ReasonNoRoute)
	r.depart(r.to(app, stale))
	r.expect(app, interest("/a", mustBeFresh), ReasonNoRoute)
}

func TestFrontTakesNoAnswerToAnImplicitDigestAsFresh(t *testing.T) {
	t.Parallel()
	r := newFront(t, false)
	discover, stale := interest("/p", canBePrefix, mustBeFresh), data("/p/v=1", 9, freshFor(longPeriod))
	r.expect(app, discover, ReasonNoRoute)
	r.expect(app, interest(fmt.Sprintf("/p/v=1/sha256digest=%x", sha256.Sum256(stale))), ReasonUnsupported)
	r.depart(r.to(app, stale))
	r.expect(app, discover, ReasonNoRoute)
}

func TestFrontTakesNoDataAsAskedForOnceTheInterestHasExpired(t *testing.T) {
	t.Parallel()
	r := newFront(t, false)
	answer := data("/a", 9)
	r.pull(interest("/a"), (&ndn.Link{NoCache: true}).Append(nil, answer))
	r.depart(r.to(far, interest("/a", func(i *ndn.Interest) { i.Lifetime = ndn.Some(brief) })))
	r.outlive(brief)
	r.expect(six, answer, ReasonUnsolicited)
	r.serve(app, interest("/a"), answer)
	r.expect(app, interest("/a"), ReasonNoRoute)
}
