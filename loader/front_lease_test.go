package loader

import (
	"testing"
	"time"

	"github.com/utilcache/utilcache/internal/node/datapath"
)

// ageLeases moves every face's last sign of life as if so much time had passed.
func (r *testNode) ageLeases(by time.Duration) {
	r.t.Helper()
	_, tick, err := r.now()
	if err != nil {
		r.t.Fatal(err)
	}
	for i := range r.table.faces {
		if f, ticks := &r.table.faces[i], uint64(by/tick); f.Expires > ticks {
			f.Seen, f.Expires = f.Seen-ticks, f.Expires-ticks
		}
	}
}

// idleTime is the longest that hits may keep a neighbour from its forwarder. NFD closes a face after 600 s.
const idleTime = 60 * time.Second

// No agent runs here, so the datapath alone ends the leases.
func TestFrontHitsRenewNoLease(t *testing.T) {
	t.Parallel()
	r := newFront(t, false)
	ask, answer := interest("/a"), data("/a", 9)
	neighbours := []int{lan, app, six, far}
	for range 2 {
		for _, face := range neighbours {
			r.depart(r.to(face, answer))
		}
		r.ageLeases(idleTime / 2)
		for _, face := range neighbours {
			r.hits(face, ask, answer)
		}
		r.ageLeases(idleTime/2 + time.Second) // Peers reads a coarser clock
		for _, face := range neighbours {
			r.depart(r.to(face, interest("/b"))) // only Data renews
			r.expect(face, ask, ReasonNoRoute)
		}
		if peers, err := r.OnDemandFaces(); len(peers) != 0 || err != nil {
			t.Fatalf("peers %v, %v", peers, err)
		}
	}
	if got := r.counters().Faces[1].Bypassed[datapath.BYPASS_LEASE]; got != 2 {
		t.Errorf("%d hits were bypassed from the configured face, want 2", got)
	}
}

func TestEndLeasesEndsOnlyThoseOfTheForwarderThatIsGone(t *testing.T) {
	t.Parallel()
	r := newFront(t, false)
	ask, answer := interest("/a"), data("/a", 9)
	ports := map[int]uint16{lan: 0, app: ndnPort, six: ndnPort, far: ndnPort}
	for face := range ports {
		r.depart(r.to(face, answer))
	}
	for _, gone := range []uint16{0, ndnPort, 7000} {
		if err := r.EndLeases(func(ifindex int, port uint16) bool { return ifindex == 1 && port == gone }); err != nil {
			t.Fatal(err)
		}
		for face, port := range ports {
			if port == gone {
				r.expect(face, ask, ReasonNoRoute)
				r.serve(face, ask, answer)
			}
			r.hits(face, ask, answer)
		}
	}
}
