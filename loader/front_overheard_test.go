package loader

import (
	"testing"

	"github.com/utilcache/utilcache/ndn"
)

func TestFrontAnswersOverheardInterestsOnlyFromXDP(t *testing.T) {
	r := newFront(t, false)
	set := func(overheard bool, reach XDPReach) {
		t.Helper()
		open := r.Node.faces[0]
		open.Overheard, open.XDP = overheard, reach
		if err := r.SetFace(0, open); err != nil {
			t.Fatal(err)
		}
	}
	sent, small := r.tap(), freshData("/small", 9)
	r.depart(r.to(app, small))
	for _, piece := range linkPieces(freshData("/large", 8000), 1400, ndn.Link{}) {
		r.depart(r.to(lan, piece))
	}

	set(true, ReachTX)
	r.hits(lan, interest("/small"), small)
	r.expect(lan, interest("/large"), ReasonNoRoute) // only TC sends pieces
	set(true, ReachNone)
	r.expect(lan, interest("/small"), ReasonNoRoute)
	r.hits(app, interest("/small"), small) // UDP is read from a socket
	if frames, withheld := len(sent()), r.counters().Faces[0].WithheldOverheard; frames != 0 || withheld != 2 {
		t.Errorf("%d pieces were sent and %d hits withheld, want 0 and 2", frames, withheld)
	}
	set(false, ReachNone)
	r.hits(lan, interest("/small"), small)
}
