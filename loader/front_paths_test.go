package loader

import (
	"net/netip"
	"testing"
)

func pathTo(prefix string, mtu int) Path {
	return Path{Ifindex: 1, Prefix: netip.MustParsePrefix(prefix), MTU: mtu}
}

func (r *testNode) setPaths(paths ...Path) {
	r.t.Helper()
	if err := r.SetPaths(paths); err != nil {
		r.t.Fatal(err)
	}
}

// expectRoom requires that ULC is added up to an MTU, and no further.
func (r *testNode) expectRoom(face, mtu int) {
	r.t.Helper()
	const stamp = 16
	room := ethHeader + mtu - int(r.faces[face].address().HeaderLen)
	fits, tight := dataOfSize("/fits", room-stamp), dataOfSize("/tight", room-stamp+1)
	r.departs(face, fits, stamped("", 3, fits))
	r.departs(face, tight, tight)
	r.hits(face, interest("/fits"), fits)
	r.sent(r.expect(face, interest("/tight"), ReasonHit), face, tight)
}

func TestFrontFitsHitsAndULCToPaths(t *testing.T) {
	t.Parallel()
	r := newFront(t, false)
	sent, large := r.tap(), data("/large", 8000)
	for _, face := range []int{app, six} {
		for _, frame := range ipFragments(r.to(face, large), 1448) {
			r.depart(frame)
		}
	}
	elsewhere := pathTo("192.0.2.1/32", 600)
	elsewhere.Ifindex = 2
	r.setPaths(elsewhere, pathTo("192.0.0.0/16", 1000), pathTo("192.0.2.0/24", 1300), pathTo("192.0.2.128/25", 700),
		pathTo("2001:db8::/64", 1280))
	for face, mtu := range map[int]int{app: 1300, six: 1280} {
		r.expect(face, interest("/large"), ReasonNoRoute) // it was known by a wider path
		r.expectRoom(face, mtu)
		r.faces[face].MTU = mtu
		r.expect(face, interest("/large"), ReasonHit)
		r.sentByIP(face, sent(), stamped("", 0, large))
	}
	r.expectRoom(lan, 1500)

	r.setPaths()
	r.ageLeases(idleTime)
	r.expectRoom(app, 1500)
	r.expectRoom(six, 1500)
}

func TestSetPathsRefusesWhatCannotBe(t *testing.T) {
	t.Parallel()
	for what, paths := range map[string][]Path{
		"no prefix": {{Ifindex: 1, MTU: 1300}}, "a tiny MTU": {pathTo("192.0.2.0/24", 67)}, "too many": make([]Path, MaxPaths+1),
	} {
		if new(Node).SetPaths(paths) == nil {
			t.Errorf("%s was taken", what)
		}
	}
}
