package loader

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/thread"
	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/ewma"
	"github.com/utilcache/utilcache/ndn"
)

// newFront is a front cache whose only face of its own is far. The others come by an open face.
func newFront(t *testing.T, rtt bool, changes ...func(*Config)) *testNode {
	var strangers []Face
	r := newTestNode(t, func(c *Config) {
		strangers = c.Faces
		open := Face{Ifindex: 1, MTU: 1500, LocalMAC: c.Faces[lan].LocalMAC, XDP: XmitTX, Open: true, Cost: 1, RTT: rtt}
		c.Faces, c.Routes, c.LocalCost = []Face{open, c.Faces[far]}, nil, 3
		c.Exclude = [][]byte{ndn.MustParseName("/private")}
		for _, change := range changes {
			change(c)
		}
	})
	r.faces = strangers
	return r
}

// depart has the host send a frame, and returns it as it leaves.
func (r *testNode) depart(frame []byte) []byte {
	r.t.Helper()
	run := ebpf.RunOptions{Data: frame, DataOut: make([]byte, maxFrame)}
	var verdict uint32
	err := r.ns.Do(func() (err error) { // where the forwarder's sockets are
		return thread.OnCPU(0, func() error { // as the fragments of a datagram leave
			verdict, err = r.progs[datapath.ProgTcEgress].Run(&run)
			return err
		})
	})
	if err != nil || int32(verdict) != -1 {
		r.t.Fatalf("verdict %d, %v", verdict, err)
	}
	return run.DataOut
}

// freshData is Data with a FreshnessPeriod, which a front cache stores the first time that it leaves.
func freshData(name string, size int) []byte { return data(name, size, freshFor(longPeriod)) }

func (r *testNode) departs(face int, payload, want []byte) {
	r.t.Helper()
	r.sent(Outcome{Frame: r.depart(r.to(face, payload))}, face, want)
}

func TestFrontLearnsFromTheForwarder(t *testing.T) {
	t.Parallel()
	r := newFront(t, false)
	for _, face := range []int{lan, app, six} {
		name := fmt.Sprint("/a/", face)
		ask, answer := interest(name), data(name, 500)
		r.expect(face, ask, ReasonNoRoute)
		r.expect(far, stamped("", 900, answer), ReasonUnsolicited) // not asked for: its cost is not noted
		r.expect(face, ask, ReasonNoRoute)

		r.departs(far, ask, ask)
		r.expect(far, stamped("", 20, answer), ReasonUnsolicited)
		r.departs(face, withToken("token", answer), stamped("token", 27, answer))
		hit := r.expect(face, withToken("other", ask), ReasonHit)
		r.sent(hit, face, stamped("other", 0, answer))
		if hit.Hook != "xdp" {
			t.Errorf("answered by %s", hit.Hook)
		}
		r.expect(far, ask, ReasonHit)
		r.expect(lan2, ask, ReasonNoRoute) // the forwarder never sent it anything
	}
}

func TestFrontStampsOnlyWhereItFits(t *testing.T) {
	t.Parallel()
	r := newFront(t, false)
	local := data("/local", 9)
	r.departs(app, local, stamped("", 3, local))
	r.departs(app, stamped("", 77, local), stamped("", 77, local))
	reliable := ndn.Link{TxSequence: ndn.Some(uint64(9)), Acks: ndn.Acks{}.Append(4)}
	before := reliable.Append(nil, local)
	reliable.ULC = ndn.Some(uint32(3))
	r.departs(app, before, reliable.Append(nil, local))

	full := dataOfSize("/full", 1460)
	r.departs(app, full, full)
	r.expect(app, interest("/full"), ReasonHit)
}

func TestFrontStoresWhatItMayAnswer(t *testing.T) {
	t.Parallel()
	r := newFront(t, false)
	r.expect(app, interest("/meta", canBePrefix), ReasonNoRoute)
	for _, name := range []string{"/meta/v=1", "/private/a", "/localhop/a"} {
		r.depart(r.to(app, freshData(name, 1)))
	}
	r.depart(r.to(app, (&ndn.Link{NoCache: true}).Append(nil, freshData("/no", 1))))

	r.sent(r.expect(app, interest("/meta", canBePrefix), ReasonHit), app, stamped("", 0, freshData("/meta/v=1", 1)))
	r.expect(app, interest("/meta/v=1"), ReasonHit)
	r.expect(app, interest("/private/a"), ReasonNoRoute)
	r.expect(app, interest("/localhop/a"), ReasonScope)
	r.expect(app, interest("/no"), ReasonNoRoute)
}

func TestFrontStoresOnlyWhatLeavesFromAnNDNPort(t *testing.T) {
	t.Parallel()
	r := newFront(t, false)
	r.depart(r.to(app, freshData("/a", 1)))
	f := r.faces[app]
	forged := frameBetween(f.LocalMAC, f.RemoteMAC, netip.AddrPortFrom(f.Local.Addr(), 45678),
		netip.AddrPortFrom(f.Remote.Addr(), ndn.UDPPort), freshData("/a", 2))
	if !bytes.Equal(r.depart(forged), forged) {
		t.Error("another program's datagram was changed")
	}
	r.sent(r.expect(app, interest("/a"), ReasonHit), app, stamped("", 0, freshData("/a", 1)))
}

func TestFrontFragmentsAsSmallAsTheHostDoes(t *testing.T) {
	t.Parallel()
	r := newFront(t, false)
	sent := r.tap()
	for _, frame := range ipFragments(r.to(six, freshData("/a", 8000)), 1232) {
		r.depart(frame)
	}
	r.depart(r.to(six, freshData("/b", 1)))
	r.faces[six].MTU = 1280
	r.expect(six, interest("/a"), ReasonHit)
	r.sentByIP(six, sent(), stamped("", 0, freshData("/a", 8000)))
}

func TestHostGetsDataThatItAskedForToo(t *testing.T) {
	t.Parallel()
	r := newTestNode(t)
	r.expect(lan, interest("/far/a"), ReasonForwarded)
	r.depart(r.to(far, interest("/far/a")))
	sent := r.tapOf(unix.PACKET_OTHERHOST)
	r.sent(r.expect(far, data("/far/a", 1), ReasonDelivered), lan, stamped("", 7, data("/far/a", 1)))
	if got := sent(); len(got) != 1 || !bytes.Equal(got[0], r.from(far, data("/far/a", 1))) {
		t.Errorf("the host got %x", got)
	}
}

func TestFrontStoresDataSentInFragments(t *testing.T) {
	t.Parallel()
	r := newFront(t, false)
	sent := r.tap()
	for _, face := range []int{app, six} {
		name := fmt.Sprint("/ip/", face)
		packet := freshData(name, 8000)
		for _, frame := range slices.Backward(ipFragments(r.to(face, packet), map[int]int{app: 1480, six: 1448}[face])) {
			if !bytes.Equal(r.depart(frame), frame) {
				t.Error("an IP fragment was changed")
			}
		}
		r.expect(face, interest(name), ReasonHit)
		r.sentByIP(face, sent(), stamped("", 0, packet))
	}
	packet := freshData("/link", 8000)
	r.depart(r.to(far, interest("/link")))
	for _, frame := range byIP(r, far, packet) {
		if got := r.inject(frame).Reason; got != ReasonFragment {
			t.Errorf("a fragment from upstream: %v", got)
		}
	}
	var left [][]byte
	for _, fragment := range linkFragments(packet, 1400, ndn.Link{}) {
		left = append(left, r.depart(r.to(lan, fragment)))
	}
	if link, got := r.reassembled(lan, left); !bytes.Equal(got, packet) || link.ULC.Value != 5+7 {
		t.Errorf("left with %d bytes and %+v", len(got), link)
	}
	r.expect(lan, interest("/link"), ReasonHit)
}

func (r *testNode) onlySample() ewma.Sample {
	r.t.Helper()
	samples := make([]ewma.Sample, 2)
	if n, err := r.ReadSamples(samples); n != 1 || err != nil {
		r.t.Fatalf("%d samples, %v", n, err)
	}
	return samples[0]
}

func TestRTTIsTheWholeCost(t *testing.T) {
	t.Parallel()
	router := newTestNode(t, func(c *Config) { c.Faces[wan].RTT, c.Faces[wan].MaxULC = true, 1<<31 })
	front := newFront(t, true)
	start := time.Now()
	router.expect(lan, interest("/a"), ReasonForwarded)
	front.depart(front.to(wan, interest("/a")))
	time.Sleep(20 * time.Millisecond)
	router.expect(wan, stamped("", 1<<30, data("/a", 1)), ReasonDelivered)
	front.expect(wan, stamped("", 1<<30, data("/a", 1)), ReasonUnsolicited)
	most := time.Since(start).Microseconds() + 1
	for _, r := range []*testNode{router, front} {
		if got := int64(r.onlySample().ULC); got < 20_000 || got > most {
			t.Errorf("cost %d, for an RTT of 20000 to %d µs", got, most)
		}
	}
}

func TestAbsurdULCIsNotBelieved(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, storing("utility", 1))
	if err := r.SetMaxCost(500); err != nil {
		t.Fatal(err)
	}
	r.request("/absurd", 1<<31)
	for range 3 {
		r.request("/fair", 500)
	}
	if !r.request("/fair", 500) {
		t.Error("the absurd content kept its slot")
	}
	samples := make([]ewma.Sample, 9)
	n, err := r.ReadSamples(samples)
	if err != nil || n == 0 || slices.ContainsFunc(samples[:n], func(s ewma.Sample) bool { return s.ULC != 500 }) ||
		r.counters().Faces[wan].UlcOverLimit != 1 {
		t.Errorf("samples %v, %v", samples[:n], err)
	}
}

func TestFrontStoresDatagramsWhoseFragmentsLeaveInAnyOrder(t *testing.T) {
	t.Parallel()
	r := newFront(t, false, func(c *Config) { c.Unpaced = true })
	sent := r.tap()
	// Each digit is a fragment of one datagram, and each letter one of another.
	for i, order := range []string{"012345abcdef", "0a1b2c3d4e5f", "012abcdef345", "013245abcedf", "543210fabcde"} {
		answers, fragments := map[string][]byte{}, map[rune][]byte{}
		for id, first := range "0a" {
			name := fmt.Sprint("/", i, "/", id)
			answers[name] = freshData(name, 8000)
			for n, fragment := range ipFragments(r.to(app, answers[name]), 1480) {
				ip := fragment[ethHeader:]
				setIPv4Word(ip, uint32(1+2*i+id)<<16|uint32(ip[6])<<8|uint32(ip[7]))
				fragments[first+rune(n)] = fragment
			}
		}
		for _, n := range order {
			r.depart(fragments[n])
		}
		for name, answer := range answers {
			r.expect(app, interest(name), ReasonHit)
			r.sentByIP(app, sent(), stamped("", 0, answer))
		}
	}
}
