package loader

import (
	"testing"

	"github.com/utilcache/utilcache/ndn"
)

func TestFrontKeepsAPeersFragmentationModeAcrossLeases(t *testing.T) {
	t.Parallel()
	r := newFront(t, false)
	sent, large := r.tap(), data("/large", 8000)
	for _, fragment := range linkFragments(large, 1200, ndn.Link{}) {
		r.depart(r.to(app, fragment))
	}
	for _, frame := range ipFragments(r.to(six, large), 1448) {
		r.depart(frame)
	}
	r.ageLeases(idleTime)
	r.serve(app, interest("/small"), data("/small", 9))
	r.expect(app, interest("/large"), ReasonHit)
	r.faces[app].MTU = 1300
	r.reassembled(app, sent())
}

func TestFrontKeepsAConfiguredFacesFragmentationMode(t *testing.T) {
	t.Parallel()
	r := newFront(t, false)
	sent, large := r.tap(), data("/large", 8000)
	for _, fragment := range linkFragments(large, 1400, ndn.Link{}) {
		r.depart(r.to(far, fragment))
	}
	for _, frame := range ipFragments(r.to(six, large), 1448) {
		r.depart(frame)
	}
	r.expect(far, interest("/large"), ReasonHit)
	r.reassembled(far, sent())
}

func TestFrontNarrowsAPeerWhoseWiderPathIsRemoved(t *testing.T) {
	t.Parallel()
	r := newFront(t, false)
	r.setPaths(pathTo("192.0.2.0/24", 1000), pathTo("192.0.2.1/32", 1400))
	r.depart(r.to(app, freshData("/a", 1200)))
	r.setPaths(pathTo("192.0.2.0/24", 1000))
	if got := len(r.inject(r.from(app, interest("/a"))).Frame); got > ethHeader+1000 {
		t.Errorf("a hit of %d bytes left by a path of 1000", got)
	}
}

func TestFrontKeepsIPv6PathsFromIPv4Peers(t *testing.T) {
	t.Parallel()
	r := newFront(t, false)
	r.setPaths(pathTo("::/0", 1280))
	r.expectRoom(app, 1500)
}
