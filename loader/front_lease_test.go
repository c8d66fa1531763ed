package loader

import (
	"errors"
	"testing"
	"time"
)

// leaseTime is the longest that hits may keep a neighbour from its forwarder. NFD closes a face after 600 s.
const leaseTime = 60 * time.Second

// ageLeases moves the end of every lease as if so much time had passed.
func (r *testNode) ageLeases(by time.Duration) {
	r.t.Helper()
	hz, errHZ := kernelHZ()
	ticks := uint64(by.Seconds() * float64(hz))
	keys, peers, err := r.readPeers()
	for i, peer := range peers {
		peer.Until -= ticks
		err = errors.Join(err, r.maps[bpfMapPeers].Put(keys[i], peer))
	}
	for i := range r.Node.faces {
		var until uint64
		if err = errors.Join(err, r.maps[bpfMapLeases].Lookup(r.faceID(i), &until)); until > ticks {
			err = errors.Join(err, r.maps[bpfMapLeases].Put(r.faceID(i), until-ticks))
		}
	}
	if err := errors.Join(err, errHZ); err != nil {
		r.t.Fatal(err)
	}
}

// No agent runs here, so the datapath alone ends the leases.
func TestFrontHitsRenewNoLease(t *testing.T) {
	r := newFront(t, false)
	ask, answer := interest("/a"), data("/a", 9)
	neighbours := []int{lan, app, six, far}
	for range 2 {
		for _, face := range neighbours {
			r.depart(r.to(face, answer))
		}
		r.ageLeases(leaseTime / 2)
		for _, face := range neighbours {
			r.hits(face, ask, answer)
		}
		r.ageLeases(leaseTime/2 + time.Second) // Peers reads a coarser clock
		for _, face := range neighbours {
			r.depart(r.to(face, interest("/b"))) // only Data renews
			r.expect(face, ask, ReasonNoRoute)
		}
		if peers, err := r.Peers(); len(peers) != 0 || err != nil {
			t.Fatalf("peers %v, %v", peers, err)
		}
	}
	if got := r.counters().Faces[1].WithheldLease; got != 2 {
		t.Errorf("%d hits were withheld from the configured face, want 2", got)
	}
}

func TestEndLeasesEndsOnlyThoseOfTheForwarderThatIsGone(t *testing.T) {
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
