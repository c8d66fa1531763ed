package loader

import (
	"testing"

	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/ndn"
)

func TestFrontAnswersTappedInterestsOnlyFromXDP(t *testing.T) {
	t.Parallel()
	r := newFront(t, false)
	set := func(tapped bool, xmit XDPXmit) {
		t.Helper()
		open := r.Node.faces[0]
		open.Tapped, open.XDP = tapped, xmit
		if err := r.SetFace(0, open); err != nil {
			t.Fatal(err)
		}
	}
	sent, small := r.tap(), freshData("/small", 9)
	r.depart(r.to(app, small))
	for _, fragment := range linkFragments(freshData("/large", 8000), 1400, ndn.Link{}) {
		r.depart(r.to(lan, fragment))
	}

	set(true, XmitTX)
	r.hits(lan, interest("/small"), small)
	r.expect(lan, interest("/large"), ReasonNoRoute) // only TC sends fragments
	set(true, XmitNone)
	r.expect(lan, interest("/small"), ReasonNoRoute)
	r.hits(app, interest("/small"), small) // UDP is read from a socket
	if frames, bypassed := len(sent()), r.counters().Faces[0].Bypassed[datapath.BYPASS_TAPPED]; frames != 0 || bypassed != 2 {
		t.Errorf("%d fragments were sent and %d hits bypassed, want 0 and 2", frames, bypassed)
	}
	set(false, XmitNone)
	r.hits(lan, interest("/small"), small)
}
