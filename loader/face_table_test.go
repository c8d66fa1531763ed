package loader

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"testing"
	"time"

	"github.com/utilcache/utilcache/ndn"
)

// addPeer makes a face known to the test, but not to the node.
func (r *testNode) addPeer(i int) int {
	r.faces, r.front = append(r.faces, nthPeer(i)), true // a router may fragment what goes to any on-demand face
	return len(r.faces) - 1
}

func nthPeer(i int) Face {
	f := testFace(app, true, 1)
	f.Remote = netip.AddrPortFrom(netip.AddrFrom4([4]byte{198, 51, byte(i >> 8), byte(i)}), 7000)
	return f
}

func listening(l Listen) func(*Config) {
	return func(c *Config) {
		l.Addresses = []netip.Addr{c.Faces[app].Local.Addr()}
		c.Forwarder = ForwarderAbsent
		c.Faces = append(c.Faces, Face{Ifindex: 1, MTU: 1500, LocalMAC: c.Faces[lan].LocalMAC, XDP: XmitTX, Open: true, Listen: &l})
	}
}

func TestThousandsOfFacesOfBothKinds(t *testing.T) {
	t.Parallel()
	const configured, onDemand = 4096, 16384
	r := newTestNode(t, listening(Listen{MaxFaces: onDemand}), func(c *Config) {
		for i := 0; len(c.Faces) <= configured; i++ {
			c.Faces = append(c.Faces, nthPeer(i))
		}
		c.Routes = append(c.Routes, Route{Prefix: ndn.MustParseName("/last"), Face: configured})
	})
	answer := data("/last/a", 9)
	r.expect(configured-1, interest("/last/a"), ReasonForwarded)
	got := r.expect(configured, answer, ReasonDelivered)
	if r.sent(got, configured-1, stamped("", 1, answer)); got.Face != configured {
		t.Errorf("the Data came by face %d", got.Face)
	}
	for i := range onDemand {
		r.addPeer(configured + i)
	}
	for face := six + 2; face < len(r.faces); face++ {
		r.hits(face, interest("/last/a"), answer)
	}
	r.expect(r.addPeer(configured+onDemand), interest("/last/a"), ReasonNoFace)
	faces, err := r.OnDemandFaces()
	c := r.counters()
	if len(faces) != onDemand || err != nil || c.Faces[six+1].Total(ReasonHit) != onDemand || c.Faces[configured].Total(ReasonHit) != 1 || c.Overflows["faces"] != 1 {
		t.Errorf("%d on-demand faces (%v), counted as %+v; overflows %v", len(faces), err, c.Faces[six+1], c.Overflows)
	}
}

func TestAFullFrontCacheKeepsTheHitsOfThoseThatFit(t *testing.T) {
	t.Parallel()
	const room = 100
	r := newFront(t, false, func(c *Config) { c.MaxPeers = room })
	first, answer := len(r.faces), freshData("/a", 9)
	for i := range room * 3 / 2 {
		r.serve(r.addPeer(i), interest("/a"), answer)
	}
	for face := first; face < len(r.faces); face++ {
		if face < first+room {
			r.hits(face, interest("/a"), answer)
		} else {
			r.serve(face, interest("/a"), answer)
		}
	}
	if got := r.counters().Overflows["faces"]; got != room {
		t.Errorf("%d were counted as turned away, want %d", got, room)
	}
	r.wait(idleTime + time.Second)
	r.serve(len(r.faces)-1, interest("/a"), answer)
	r.hits(len(r.faces)-1, interest("/a"), answer)
}

func TestAFaceThatWaitsLongIsNotIdle(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, listening(Listen{MaxFaces: 1}))
	patient, other := r.addPeer(0), r.addPeer(1)
	r.expect(patient, interest("/a", lasting(time.Hour)), ReasonForwarded)
	r.wait(2 * defaultIdle)
	r.expect(other, interest("/b"), ReasonNoFace)
	r.sent(r.expect(wan, data("/a", 1), ReasonDelivered), patient, stamped("", 100, data("/a", 1)))
}

func TestAnOnDemandFaceFitsItsPath(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, listening(Listen{}))
	sent, peer, answer := r.tap(), r.addPeer(0), data("/a", 1400)
	r.fetch("/a", answer)
	r.hits(peer, interest("/a"), answer)
	r.setPaths(pathTo("198.51.0.0/16", 1280))
	r.expect(peer, interest("/a"), ReasonHit)
	r.faces[peer].MTU = 1280
	if _, got := r.reassembled(peer, sent()); string(got) != string(answer) {
		t.Errorf("got %x", got)
	}
}

// bind has a forwarder listen, in a namespace whose loopback the faces are on.
func (r *testNode) bind(address string) {
	r.t.Helper()
	listener := net.ListenConfig{Control: freeBind}
	err := r.ns.Do(func() error {
		conn, err := listener.ListenPacket(r.t.Context(), "udp", address)
		if err == nil {
			r.t.Cleanup(func() { conn.Close() })
		}
		return err
	})
	if err != nil {
		r.t.Fatal(err)
	}
}

func TestForwardersAreKeptApart(t *testing.T) {
	t.Parallel()
	const inner, outer = "192.0.2.254:6363", "192.0.2.253:6363"
	for _, c := range []struct {
		sockets []string
		other   string
		shared  bool
	}{
		{[]string{inner, outer}, outer, false},
		{[]string{":6363", ":6364"}, "192.0.2.254:6364", false},
		{[]string{":6363"}, outer, true},
	} {
		for _, policy := range []string{"utility", "u-lrumap"} {
			t.Run(fmt.Sprint(c.sockets, policy), func(t *testing.T) {
				t.Parallel()
				r := newFront(t, false, func(c *Config) { c.Policy, c.Ports = policy, []uint16{6364} })
				for _, address := range c.sockets {
					r.bind(address)
				}
				other := r.addPeer(0)
				r.faces[other].Local = netip.MustParseAddrPort(c.other)
				r.serve(app, interest("/a"), freshData("/a", 1))
				r.serve(other, interest("/b"), freshData("/b", 1))
				if c.shared {
					r.hits(other, interest("/a"), freshData("/a", 1))
					return
				}
				r.serve(other, interest("/a"), freshData("/a", 2))
				r.hits(other, interest("/a"), freshData("/a", 2))
				r.hits(app, interest("/a"), freshData("/a", 1))
				r.expect(app, interest("/b"), ReasonNoRoute)
			})
		}
	}
}

func freeBind(_, _ string, conn syscall.RawConn) (err error) {
	controlErr := conn.Control(func(fd uintptr) { err = syscall.SetsockoptInt(int(fd), syscall.SOL_IP, syscall.IP_FREEBIND, 1) })
	return errors.Join(controlErr, err)
}
