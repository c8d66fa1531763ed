package loader

import (
	"fmt"
	"slices"
	"testing"

	"github.com/utilcache/utilcache/ndn"
)

// eachForwarder runs a test on a router whose host has a forwarder: declared, and found by its socket.
func eachForwarder(t *testing.T, test func(t *testing.T, w watchedNode)) {
	for name, forwarder := range map[string]Forwarder{"declared": ForwarderPresent, "socket": ForwarderAuto} {
		t.Run(name, func(t *testing.T) {
			r := newTestNode(t, func(c *Config) { c.Forwarder = forwarder })
			r.listen()
			test(t, r.watched())
		})
	}
}

func TestAnInterestGoesToTheForwarderOrUpstreamNeverBoth(t *testing.T) {
	t.Parallel()
	eachForwarder(t, func(_ *testing.T, w watchedNode) {
		for _, face := range []int{app, six} {
			name := fmt.Sprint("/far/", face)
			fragments := inThree(interest(name), ndn.Link{PitToken: []byte("t")})
			for _, frames := range [][][]byte{
				w.allFrom(face, interest(name, withParameters)),
				w.allFrom(face, interest(name, digestOfData(data(name, 1)))),
				w.allFrom(face, interest(name, withHint(hint("/far")))),
				w.allFrom(face, withToken("t", interest(name, noNonce))),
				w.allFrom(face, interest("/localhop/a")),
				w.allFrom(face, fragments...),
				w.allFrom(face, fragments[2], fragments[1], fragments[0]),
				ipFragments(w.from(face, interest(name)), 16),
			} {
				w.yields(frames, effects{host: frames})
			}
			ask := interest(name)
			w.yields(w.allFrom(face, ask), effects{out: w.allTo(far, ask)})
		}
	})
}

func TestDataReachesTheForwarderOnlyIfItAsked(t *testing.T) {
	t.Parallel()
	eachForwarder(t, func(t *testing.T, w watchedNode) {
		for i, c := range []struct {
			kind   string
			asks   func(prefix string) []byte
			token  []byte
			shared bool
		}{
			{"another name", func(p string) []byte { return interest(p + "/b") }, nil, false},
			{"a shorter name", func(p string) []byte { return interest(p) }, nil, false},
			{"no token", func(p string) []byte { return interest(p + "/a") }, nil, true},
			{"a token", func(p string) []byte { return withToken("host", interest(p+"/a")) }, []byte("host"), true},
			{"a prefix", func(p string) []byte { return interest(p, canBePrefix) }, nil, true},
		} {
			for _, form := range []string{"whole", "fragments", "reversed"} {
				prefix := fmt.Sprint("/far/", i, form)
				answer, link := data(prefix+"/a", 300), ndn.Link{PitToken: c.token}
				w.expect(lan, interest(prefix+"/a"), ReasonForwarded)
				w.depart(w.to(far, c.asks(prefix)))
				frames := w.allFrom(far, link.Append(nil, answer))
				if form != "whole" {
					frames = w.allFrom(far, inThree(answer, link)...)
				}
				want := effects{out: w.allTo(lan, stamped("", 7, answer))}
				if form == "reversed" {
					slices.Reverse(frames)
					want.host = frames[:2] // they overtook the fragment with the name
				}
				if c.shared {
					want.host = frames
				}
				if w.yields(frames, want); t.Failed() {
					t.Fatalf("asked with %s; the Data came %s", c.kind, form)
				}
			}
		}
	})
}

func TestANackForTheForwardersNonceIsItsAlone(t *testing.T) {
	t.Parallel()
	eachForwarder(t, func(_ *testing.T, w watchedNode) {
		routed, own := interest("/far/a"), interest("/far/a")
		w.expect(lan, routed, ReasonForwarded)
		w.depart(w.to(far, own))
		frames := w.allFrom(far, nack("", ndn.NackNoRoute, own))
		w.yields(frames, effects{host: frames})
		w.yields(w.allFrom(far, nack("", ndn.NackNoRoute, routed)), effects{out: w.allTo(lan, nack("", ndn.NackNoRoute, routed))})
	})
}
