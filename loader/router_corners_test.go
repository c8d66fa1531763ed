package loader

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/utilcache/utilcache/ndn"
)

func autoForwarder(c *Config) { c.Forwarder = ForwarderAuto }

func TestTheForwarderGetsDataThatItAskedForByDigest(t *testing.T) {
	t.Parallel()
	eachForwarder(t, func(_ *testing.T, w watchedNode) {
		answer := data("/far/a", 9)
		w.expect(lan, interest("/far/a"), ReasonForwarded)
		w.depart(w.to(far, interest("/far/a", digestOfData(answer))))
		w.yields(w.allFrom(far, answer), effects{w.allTo(lan, stamped("", 7, answer)), w.allFrom(far, answer)})
	})
}

func TestTheForwarderGetsEachOfManyDataThatItAskedFor(t *testing.T) {
	t.Parallel()
	const inFlight = 400 // of which about ten pairs share a note's first place
	for kind, ask := range map[string]func(string) []byte{
		"by name":   func(name string) []byte { return interest(name + "/1") },
		"by prefix": func(name string) []byte { return interest(name, canBePrefix) },
	} {
		t.Run(kind, func(t *testing.T) {
			w := newTestNode(t).watched()
			for i := range inFlight {
				w.expect(lan, interest(fmt.Sprint("/far/", i, "/1")), ReasonForwarded)
				w.depart(w.to(far, ask(fmt.Sprint("/far/", i))))
			}
			for i := range inFlight {
				answer := data(fmt.Sprint("/far/", i, "/1"), 9)
				w.yields(w.allFrom(far, answer), effects{w.allTo(lan, stamped("", 7, answer)), w.allFrom(far, answer)})
			}
		})
	}
}

func TestAnUndeclaredForwarderOnEthernetGetsDataThatItAskedFor(t *testing.T) {
	t.Parallel()
	w := newTestNode(t, autoForwarder).watched()
	answer := data("/a", 9)
	w.expect(lan, interest("/a"), ReasonForwarded)
	w.depart(w.to(wan, interest("/a")))
	w.yields(w.allFrom(wan, answer), effects{w.allTo(lan, stamped("", 100, answer)), w.allFrom(wan, answer)})
}

func TestInDoubtTheHostGetsEveryFragmentOfAnInterestWithNoRoute(t *testing.T) {
	t.Parallel()
	w := newTestNode(t, autoForwarder, func(c *Config) { c.Routes = c.Routes[1:] }).watched()
	frames := w.allFrom(lan, inThree(interest("/nowhere"), ndn.Link{})...)
	if got := w.arrive(frames...).host; !w.sameFrames(got, frames) {
		t.Errorf("the host got %d of %d fragments", len(got), len(frames))
	}
}

func TestAFaceWithNoTokensGetsADataOnce(t *testing.T) {
	t.Parallel()
	w := newTestNode(t, noForwarder).watched()
	answer := data("/a/b", 9)
	w.expect(lan, interest("/a/b"), ReasonForwarded)
	w.expect(lan, interest("/a/b", mustBeFresh), ReasonForwarded)
	w.expect(lan, interest("/a", canBePrefix), ReasonForwarded)
	if got := w.arrive(w.from(wan, answer)).out; len(got) != 1 {
		t.Errorf("sent %d times", len(got))
	}
}

func TestDataIsStoredUnderEachPrefixThatFetchedIt(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, noForwarder)
	r.expect(lan, interest("/a", canBePrefix), ReasonForwarded)
	r.fetch("/a/b", data("/a/b", 9))
	r.expect(app, interest("/a", canBePrefix), ReasonHit)
}

func TestAReusedSequenceNumberStartsAnewAtAnotherLength(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, noForwarder)
	fragments := halves(data("/far/new", 400))
	r.expect(lan, interest("/far/new"), ReasonForwarded)
	r.expect(far, halves(data("/far/old", 300))[0], ReasonFragment)
	r.inject(r.from(far, fragments[0]))
	r.expect(far, fragments[1], ReasonDelivered)
}

func TestNoNumberOfIgnorableFieldsStopsAPacket(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, noForwarder)
	nonce := element(10, []byte("abcd"))
	r.expect(lan, interest("/meta"), ReasonForwarded)
	for kind, c := range map[string]struct {
		face   int
		packet []byte
		want   Reason
	}{
		"low types in an Interest": {lan, interestOfFields("/low", nonce, bytes.Repeat(element(40), 16)), ReasonForwarded},
		"odd types in MetaInfo":    {wan, dataOfFields("/meta", element(20, bytes.Repeat(element(129), 16))), ReasonDelivered},
	} {
		if got := r.inject(r.from(c.face, c.packet)).Reason; got != c.want {
			t.Errorf("%s: got %v, want %v", kind, got, c.want)
		}
	}
}
