package loader

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/ndn"
)

// retryPause is long enough for a second Interest to count as a retry.
const retryPause = 120 * time.Millisecond

// pacedFront is a front cache that answers the face app from TC, where hits are paced.
type pacedFront struct {
	*testNode
	stored int
}

func newPacedFront(t *testing.T, changes ...func(*Config)) *pacedFront {
	return &pacedFront{testNode: newFront(t, false, append(changes, func(c *Config) { c.Faces[0].XDP = XmitNone })...)}
}

// storeLarge returns the names of so many Data of six frames.
func (p *pacedFront) storeLarge(count int) (names []string) {
	for range count {
		name := fmt.Sprint("/p/", p.stored)
		for _, frame := range ipFragments(p.to(app, freshData(name, 8000)), 1480) {
			p.depart(frame)
		}
		p.stored, names = p.stored+1, append(names, name)
	}
	return names
}

// ask sends Interests at one instant, and returns a letter for each: h for a hit,
// m for a hit with a congestion mark, and f for one that was left to the forwarder.
func (p *pacedFront) ask(names []string) (fates string) {
	p.t.Helper()
	for _, name := range names {
		marked := p.counters().Faces[0].Marked
		switch reason := p.inject(p.from(app, interest(name))).Reason; {
		case reason == ReasonNoRoute:
			fates += "f"
		case reason != ReasonHit:
			p.t.Fatalf("%s: %v", name, reason)
		case p.counters().Faces[0].Marked > marked:
			fates += "m"
		default:
			fates += "h"
		}
	}
	return fates
}

func (p *pacedFront) expectFates(names []string, want string) {
	p.t.Helper()
	if got := p.ask(names); got != want {
		p.t.Fatalf("\n got %s\nwant %s", got, want)
	}
}

// Marks start 19 frames ahead of the rate, and refusals at 64.
func TestABurstIsMarkedAndThenLeftToTheForwarder(t *testing.T) {
	t.Parallel()
	p := newPacedFront(t)
	names := p.storeLarge(60)
	for range 2 {
		p.expectFates(names, "hhhh"+"mmmmmmm"+strings.Repeat("f", 49))
		p.wait(retryPause)
	}
}

// A far consumer in slow start doubles its burst in each RTT. A mark would end that.
func TestBurstsThatGrowEachRTTAreMarkedOnlyInTheNextTransfer(t *testing.T) {
	t.Parallel()
	const rtt = 30 * time.Millisecond
	p := newPacedFront(t)
	for _, size := range []int{2, 4, 8, 11} {
		p.expectFates(p.storeLarge(size), strings.Repeat("h", size))
		p.wait(rtt)
	}
	p.wait(20 * rtt)
	p.expectFates(p.storeLarge(11), "hhhh"+"mmmmmmm")
}

// A consumer in slow start loses hundreds at a time, and asks for them all again at once.
func TestALongBurstOfRetriesIsLeftToTheForwarder(t *testing.T) {
	t.Parallel()
	const flight = 128 // first Interests beyond so many are no burst
	p := newPacedFront(t)
	names := p.storeLarge(flight + 40)
	for few := range slices.Chunk(names, 4) {
		p.expectFates(few, "hhhh")
		p.wait(10 * time.Millisecond)
	}
	p.wait(retryPause)
	if fates := p.ask(names); strings.Index(fates, "f") != 11 || strings.Count(fates, "f") != len(names)-11 {
		t.Errorf("want 11 hits and no more: %s", fates)
	}
	p.wait(retryPause)
	if fates := p.ask(p.storeLarge(len(names))); strings.LastIndex(fates, "f") != flight-1 {
		t.Errorf("want hits after the first %d: %s", flight, fates)
	}
}

// ndnd reassembles 16 packets at a time, so more hits than that would cost it the forwarder's packet.
func TestFewHitsOvertakeAPacketThatTheForwarderHasHalfSent(t *testing.T) {
	t.Parallel()
	p := newPacedFront(t)
	names := p.storeLarge(15)
	oneByOne := func(want string) {
		t.Helper()
		for i := range names {
			p.expectFates(names[i:i+1], want[i:i+1])
			p.wait(10 * time.Millisecond)
		}
	}
	send := func(fragments ...[]byte) {
		for _, frame := range p.allTo(app, fragments...) {
			p.depart(frame)
		}
	}
	const twelve, all = "hhhhhhhhhhhhfff", "hhhhhhhhhhhhhhh"
	fragments := linkFragments(freshData("/slow", 2000), 1000, ndn.Link{})
	send(fragments[0])
	oneByOne(twelve)
	send(fragments[1:]...)
	oneByOne(all)

	send(linkFragments(freshData("/unfinished", 2000), 1000, ndn.Link{})[0])
	oneByOne(twelve)
	p.wait(4 * time.Second)
	oneByOne(all)
}

// stall gives loopback a queue that holds so many bytes of other frames, and all but stands still.
func (r *testNode) stall(limit, backlog int) {
	r.t.Helper()
	const loopback, rate, burst = 1, 500, 2000
	err := r.ns.Do(func() error {
		err := netlink.QdiscAdd(&netlink.Tbf{
			QdiscAttrs: netlink.QdiscAttrs{LinkIndex: loopback, Parent: netlink.HANDLE_ROOT},
			Rate:       rate, Buffer: netlink.Xmittime(rate, burst), Limit: uint32(limit),
		})
		if err != nil {
			return err
		}
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW, 0)
		if err != nil {
			return err
		}
		defer unix.Close(fd)
		err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, 1<<24)
		for frame := range slices.Chunk(make([]byte, burst+backlog), 1000) {
			err = errors.Join(err, unix.Sendto(fd, frame, 0, &unix.SockaddrLinklayer{Ifindex: loopback}))
		}
		return err
	})
	if err != nil {
		r.t.Fatal(err)
	}
}

// As in NFD: above 64 KiB for 100 ms, and then at intervals that shrink with the root of their number.
func TestAFlowIsMarkedOnceItsQueueHasStayedLong(t *testing.T) {
	t.Parallel()
	const limit = 1 << 20
	p := newPacedFront(t, func(c *Config) { c.Faces[0].QueueLimit = limit })
	p.depart(p.to(app, freshData("/a", 1000)))
	hits := func(count int) []string { return slices.Repeat([]string{"/a"}, count) }
	p.stall(limit, 200_000)

	// The queue is long, but not with this flow's bytes.
	p.expectFates(hits(55), strings.Repeat("h", 55))
	p.wait(time.Second)
	p.expectFates(hits(25), strings.Repeat("h", 25))
	for _, ms := range [][2]int{{80, 30}, {60, 20}, {40, 20}} { // 100, 71 and 58 ms, by ticks of any kernel
		p.wait(time.Duration(ms[0]) * time.Millisecond)
		p.expectFates(hits(1), "h")
		p.wait(time.Duration(ms[1]) * time.Millisecond)
		p.expectFates(hits(2), "mh")
	}
}
