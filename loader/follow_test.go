package loader

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/ndn"
)

// newFollower follows a forwarder whose next hops for /far are far and then six, and which has just served app by far.
func newFollower(t *testing.T, changes ...func(*Config)) *testNode {
	r := newFront(t, false, append([]func(*Config){func(c *Config) {
		prefix := ndn.MustParseName("/far")
		c.Faces = append(c.Faces, udp6Face())
		c.Follow, c.Routes = true, []Route{{Prefix: prefix, Face: 1}, {Prefix: prefix, Face: 2}}
	}}, changes...)...)
	r.vouch()
	r.viaForwarder("/far/first")
	return r
}

func (r *testNode) vouch() {
	r.t.Helper()
	if err := r.VouchForRoutes(); err != nil {
		r.t.Fatal(err)
	}
}

// goesUp checks that an Interest is left to the forwarder, with no Nack.
func (r *testNode) goesUp(face int, ask []byte, reason Reason) {
	r.t.Helper()
	if r.expect(face, ask, reason).Frame != nil {
		r.t.Fatal("something was sent")
	}
}

func (r *testNode) viaForwarder(name string) {
	r.t.Helper()
	ask, answer := interest(name), data(name, 9)
	r.goesUp(app, ask, ReasonNoRoute)
	r.depart(r.to(far, ask))
	r.expect(far, answer, ReasonUnsolicited)
	r.depart(r.to(app, answer))
}

func TestARemovedHopsCountsAreKept(t *testing.T) {
	t.Parallel()
	r := newFollower(t)
	r.expect(app, interest("/far/a"), ReasonForwarded)
	r.expect(far, data("/far/a", 9), ReasonDelivered)
	all, want := r.Node.faces, r.counters().Faces[1]
	if want.InterestsSent != 1 {
		t.Fatalf("the hop has counted %+v", want)
	}
	for _, faces := range [][]Face{all[:1], all, all[:1]} {
		if err := errors.Join(r.ReplaceFaces(faces, nil), r.ChangeRoutes(nil, [][]byte{ndn.MustParseName("/far")})); err != nil {
			t.Fatal(err)
		}
		if got, err := r.Counters(len(faces)); err != nil || !reflect.DeepEqual(got.Removed, want) {
			t.Errorf("got %+v, %v, want %+v", got.Removed, err, want)
		}
	}
}

func TestFollowedTransitStaysInTheKernel(t *testing.T) {
	t.Parallel()
	eachHook(t, func(t *testing.T, hook string, xmit func(*Config)) {
		r := newFollower(t, xmit)
		ask, answer := interest("/far/a"), data("/far/a", 900)
		r.goesUp(lan, interest("/far/b"), ReasonNoRoute) // the forwarder has not served it
		outcome := r.expect(app, withToken("t", ask), ReasonForwarded)
		if r.sent(outcome, far, ask); outcome.Hook != hook {
			t.Errorf("forwarded by %s", outcome.Hook)
		}
		r.goesUp(six, ask, ReasonLoop)
		r.sent(r.expect(far, answer, ReasonDelivered), app, stamped("t", 7, answer))
		r.expect(app, interest("/far/a"), ReasonHit)

		r.goesUp(app, interest("/near/a"), ReasonNoRoute)
		r.goesUp(app, interest("/localhop/a"), ReasonScope)
		r.goesUp(app, interest("/far/c", withHint(hint("/far"))), ReasonUnsupported)
		r.goesUp(app, (&ndn.Link{TxSequence: ndn.Some(uint64(1))}).Append(nil, interest("/far/d")), ReasonNoRoute)
	})
}

func TestTheForwarderGetsAnInterestASecond(t *testing.T) {
	t.Parallel()
	eachHook(t, func(t *testing.T, _ string, xmit func(*Config)) {
		r := newFollower(t, xmit)
		r.wait(time.Second)
		r.goesUp(app, interest("/far/a"), ReasonNoRoute)
		r.goesTo(app, "/far/b", far)

		// Each keeps the retransmissions of what it has pending.
		r.wait(time.Second / 2)
		r.goesUp(app, interest("/far/a"), ReasonNoRoute)
		r.wait(time.Second)
		r.goesTo(app, "/far/b", six)
		r.goesUp(app, interest("/far/c"), ReasonNoRoute)
	})
}

func TestWhatIsHandedToTheForwarderLeavesThePIT(t *testing.T) {
	t.Parallel()
	r := newFollower(t)
	sent := r.tap()
	r.goesTo(app, "/far/a", far)
	r.EndRoutes()
	r.goesUp(app, interest("/far/a"), ReasonNoRoute)
	last := r.expect(far, data("/far/a", 9), ReasonDelivered).Frame
	r.sentAll(append(sent(), last))
}

func TestFollowedRoutesLapseAndReturn(t *testing.T) {
	t.Parallel()
	r := newFollower(t)
	r.wait(5 * time.Second)
	r.viaForwarder("/far/a")
	r.goesUp(app, interest("/far/b"), ReasonNoRoute)
	r.vouch()
	r.goesTo(app, "/far/c", far)
}

func TestAFullPITLeavesInterestsToTheForwarder(t *testing.T) {
	t.Parallel()
	r := newFollower(t, func(c *Config) { c.Pending = 7 })
	for _, name := range "abcdefg" {
		r.goesTo(app, "/far/"+string(name), far)
	}
	r.goesUp(app, interest("/far/h"), ReasonNoRoute)
}

func TestFollowedDataIsFragmentedAsTheForwarderWould(t *testing.T) {
	t.Parallel()
	r := newFollower(t)
	for _, fragment := range ipFragments(r.to(app, data("/far/large", 8000)), 1480) {
		r.depart(fragment)
	}
	sent, answer := r.tap(), data("/far/a", 8000)
	r.expect(app, interest("/far/a"), ReasonForwarded)
	for _, fragment := range ipFragments(r.from(far, answer), 1480) {
		r.inject(fragment)
	}
	r.sentByIP(app, sent(), stamped("", 7, answer))
}

func TestAFrontCacheAnswersUnderAHint(t *testing.T) {
	t.Parallel()
	r := newFront(t, false)
	answer := freshData("/a", 9)
	r.goesUp(app, interest("/a", withHint(hint("/repo"))), ReasonUnsupported)
	r.depart(r.to(app, answer))
	r.sent(r.expect(app, interest("/a", withHint(hint("/repo"))), ReasonHit), app, stamped("", 0, answer))
}

func TestAFollowedRetransmissionAvoidsAnUnreachableHop(t *testing.T) {
	t.Parallel()
	r := newFollower(t)
	r.goesTo(app, "/far/a", far)
	r.inject(r.unreachable(far, 3))
	r.wait(time.Second / 2)
	r.goesTo(app, "/far/a", six)
}

func TestWhatBothAskedForReachesBoth(t *testing.T) {
	t.Parallel()
	r := newFollower(t)
	again := r.tapOf(unix.PACKET_OTHERHOST)
	expectCopy := func(frame []byte) {
		t.Helper()
		if !slices.ContainsFunc(again(), func(got []byte) bool { return bytes.Equal(got, frame) }) {
			t.Error("the host got no copy")
		}
	}
	ours, hosts := r.goesTo(app, "/far/a", far), interest("/far/a")
	r.depart(r.to(far, hosts))
	refusal := nack("", ndn.NackNoRoute, hosts)
	r.sent(r.expect(far, refusal, ReasonNackDelivered), app, nack(fmt.Sprint(far), ndn.NackNoRoute, ours))
	expectCopy(r.from(far, refusal))

	r.expect(app, interest("/far/b", canBePrefix), ReasonForwarded)
	r.depart(r.to(far, interest("/far/b", canBePrefix)))
	answer := data("/far/b/"+strings.Repeat("n", 700), 9)
	r.expect(far, answer, ReasonDelivered)
	expectCopy(r.from(far, answer))
}

func TestFollowedDataIsMarkedOnceItsQueueHasStayedLong(t *testing.T) {
	t.Parallel()
	const limit = 1 << 20
	r := newFollower(t, func(c *Config) { c.Faces[0].QueueLimit, c.Faces[0].XDP = limit, XmitNone })
	r.stall(limit, 200_000)
	for i := range 10 {
		r.goesTo(app, fmt.Sprint("/far/", i), far)
	}
	r.wait(120 * time.Millisecond)
	r.goesTo(app, "/far/last", far)
	for i, mark := range []uint64{1, 0} {
		answer := data(fmt.Sprint("/far/", i), 9)
		link := ndn.Link{PitToken: []byte(fmt.Sprint(far)), CongestionMark: mark, ULC: ndn.Some(uint32(7))}
		r.sent(r.expect(far, answer, ReasonDelivered), app, link.Append(nil, answer))
	}
}
