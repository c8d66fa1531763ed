package loader

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/ndn"
)

// retryPause is long enough for a second Interest to count as a retry.
const retryPause = 170 * time.Millisecond

// pacedFront is a front cache that answers the face app from TC, where hits are paced.
type pacedFront struct {
	*testNode
	stored int
	queued func() [][]byte // nil while it has no queue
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

// addQueue makes loopback the queue, in which nothing waits, but a tap sees what would.
func (p *pacedFront) addQueue() {
	p.ok(p.maps.Set(datapath.SETTING_WAIT_QUEUE, 1))
	p.queued = p.tapOf(unix.PACKET_OUTGOING)
}

// ask sends Interests at one instant, and returns a letter for each: h for a hit, m for a hit with
// a congestion mark, w for one that waits, and f for one that was left to the forwarder.
func (p *pacedFront) ask(names []string) (fates string) {
	p.t.Helper()
	for _, name := range names {
		marked := p.counters().Faces[0].Marked
		switch reason := p.inject(p.from(app, interest(name))).Reason; {
		case reason == ReasonNoRoute:
			fates += "f"
		case reason == ReasonNotNDN && p.queued != nil: // it is counted when it comes again
			fates += "w"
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

// expectRate sends a burst, and reads the Data a second from the length of its last Interest, in which a byte is 100 ns.
func (p *pacedFront) expectRate(names []string, want float64) {
	p.t.Helper()
	p.ask(names[:5])
	p.queued()
	p.expectFates(names[5:], strings.Repeat("w", len(names)-5))
	frames := p.queued()
	if got := 1e7 / float64(len(frames[len(frames)-1])); math.Abs(got/want-1) > 0.01 {
		p.t.Fatalf("%.0f Data a second, want %.0f", got, want)
	}
}

func TestWithNoQueueABurstIsLeftToTheForwarder(t *testing.T) {
	t.Parallel()
	p := newPacedFront(t)
	for range 2 {
		p.expectFates(p.storeLarge(20), "hhhhh"+strings.Repeat("f", 15))
		p.wait(10 * time.Millisecond)
	}
}

func TestTheRateRisesWhileInterestsWaitAndHalvesOnALoss(t *testing.T) {
	t.Parallel()
	p := newPacedFront(t)
	first, second := p.storeLarge(505), p.storeLarge(12)
	p.addQueue()
	p.expectRate(first, 13_000)

	// All that left before the rate fell is one loss.
	p.wait(retryPause)
	p.expectRate(first[:6], 6500)
	for _, rate := range []float64{6500, 3250, 3250, 1630, 1630, 1500} {
		p.wait(retryPause)
		p.expectRate(first[6:12], rate)
	}

	p.wait(11 * time.Second)
	p.expectRate(second[:6], 12_000)
}

func TestNoInterestWaitsLongerThan100ms(t *testing.T) {
	t.Parallel()
	p := newPacedFront(t)
	names := p.storeLarge(1400)
	p.addQueue()
	// By then the rate has risen from 12,000 a second to 14,600.
	if fates := p.ask(names); strings.Trim(fates, "hwf") != "" || strings.Count(fates, "f") < 50 || strings.Index(fates, "f") < 1300 {
		t.Errorf("want about 1,330 to wait, and the rest to go up: %s", fates)
	}
}

func TestALoadGeneratorNeverWaitsAndIsMarked20msAhead(t *testing.T) {
	t.Parallel()
	p := newPacedFront(t)
	names := p.storeLarge(1)
	p.addQueue()
	p.expectFates(slices.Repeat(names, 260), strings.Repeat("h", 244)+strings.Repeat("m", 16))
}

// ndnd reads a mark from the last fragment, and NFD from the first.
func TestAMarkIsOnEveryFragment(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, noForwarder)
	sent := r.tap()
	r.expect(app, interest("/a"), ReasonForwarded)
	r.expect(wan, (&ndn.Link{CongestionMark: 1}).Append(nil, data("/a", 3000)), ReasonDelivered)
	frames := sent()
	for i, frame := range frames {
		var p ndn.Packet
		if _, err := p.Decode(frame[ethHeader+28:]); err != nil || p.Link.CongestionMark != 1 || len(frames) != 3 {
			t.Errorf("fragment %d of %d has the mark %d, %v", i, len(frames), p.Link.CongestionMark, err)
		}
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

// A window in slow start would overflow the queue within those 100 ms and the mark's own wait.
func TestAFlowWithAQuarterOfTheQueueIsMarkedAtOnce(t *testing.T) {
	t.Parallel()
	const limit, below, above = 1 << 20, 240, 40 // hits of just over 1 KB
	p := newPacedFront(t, func(c *Config) { c.Faces[0].QueueLimit = limit })
	p.depart(p.to(app, freshData("/a", 1000)))
	p.stall(limit, 400_000)
	p.expectFates(slices.Repeat([]string{"/a"}, below), strings.Repeat("h", below))
	if fates := p.ask(slices.Repeat([]string{"/a"}, above)); strings.ReplaceAll(fates, "h", "") != "m" {
		t.Errorf("got %s, want hits with one mark", fates)
	}
}

func TestAnInterestIsAcknowledgedBeforeItWaits(t *testing.T) {
	t.Parallel()
	p := newPacedFront(t)
	names := p.storeLarge(6)
	p.addQueue()
	p.expectFates(names[:5], "hhhhh")
	p.queued()
	p.inject(p.from(app, (&ndn.Link{TxSequence: ndn.Some(uint64(7))}).Append(nil, interest(names[5]))))
	frames := p.queued()
	if len(frames) != 2 {
		t.Fatalf("%d frames, want the Interest and its Ack", len(frames))
	}
	p.sent(Outcome{Frame: frames[1]}, app, (&ndn.Link{Acks: ndn.Acks{}.Append(7)}).Append(nil, nil))
}
