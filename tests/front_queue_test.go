package tests

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/utilcache/utilcache/internal/testenv"
)

// markInterval is how long NFD lets a queue stay long before it marks, and a little more.
const markInterval = 120 * time.Millisecond

// stall gives the node's interface a queue of so many bytes that all but stands still.
func (b *burster) stall(limit int) {
	b.t.Helper()
	testenv.Tool(b.t, "tc")
	configure(b.t, b.n.ns, "tc qdisc replace dev %s root handle 1: tbf rate 800bit burst 2k limit %d", b.link.near.Name, limit)
	b.expectQueueLimit(limit)
}

func (b *burster) expectQueueLimit(limit int) {
	b.t.Helper()
	b.n.expectWatched(fmt.Sprint("a queue of ", limit), func(s watchedStatus) bool { return s.Faces[0].QueueLimit == limit })
}

// drain lets the queue go, and settles what was asked.
func (b *burster) drain() (marked []bool) {
	b.t.Helper()
	configure(b.t, b.n.ns, "tc qdisc change dev %s root handle 1: tbf rate 10gbit burst 1m limit 10m", b.link.near.Name)
	marked = b.settle()
	configure(b.t, b.n.ns, "tc qdisc del dev %s root", b.link.near.Name)
	b.expectQueueLimit(0)
	return marked
}

// The loader's tests hold the times of the marks, on a clock that stands still.
func TestFrontMarksAFlowWhoseQueueStaysLong(t *testing.T) {
	t.Parallel()
	const below, above = 55, 25 // hits of 1.1 KB, about 64 KB
	b := newBurster(t)
	names := b.storeSmall(below, 1000)
	b.stall(1 << 20)
	b.ask(names)
	time.Sleep(markInterval)
	b.ask(names[:above])
	time.Sleep(markInterval)
	b.ask(names[:1])

	marked := b.drain()
	if len(marked) != below+above+1 || !marked[below+above] || slices.Index(marked, true) <= below {
		t.Errorf("want the last of %d hits marked, and none of the first %d: %v", below+above+1, below, marked)
	}
	b.expectMarked(marked)
	if b.ask(names); slices.Contains(b.settle(), true) {
		t.Error("marks outlasted the queue")
	}
}

func TestFrontMarksNoFlowForOtherTraffic(t *testing.T) {
	t.Parallel()
	b := newBurster(t)
	names := b.storeSmall(5, 1000)
	near, far := netip.AddrPortFrom(b.link.nearIP, 7000), netip.AddrPortFrom(b.link.farIP, 7000)
	other := connectedPeer(b.link, near, far)
	connectedPeer(b.link.reversed(), far, near)
	b.stall(1 << 20)
	other.sendAll(slices.Repeat([][]byte{make([]byte, 1400)}, 60))
	for range 3 {
		b.ask(names)
		time.Sleep(markInterval)
	}
	if marked := b.drain(); len(marked) != 15 || slices.Contains(marked, true) {
		t.Errorf("want 15 hits with no mark: %v", marked)
	}
}

func TestFrontLeavesToTheForwarderWhatTheQueueCannotTake(t *testing.T) {
	b := newBurster(t)
	var bypassed uint64
	for _, step := range []struct {
		what               string
		names              []string
		limit, least, most int // hits
	}{
		// Half of a short queue is left for the forwarder.
		{"small hits", b.storeSmall(100, 1000), 60_000, 26, 30},
		{"large hits", b.storeLarge(5), 60_000, 3, 3}, // too few to wait
		{"hits that the queue refuses part of", b.storeLarge(5), 5000, 0, 0},
	} {
		b.stall(step.limit)
		bypassed += uint64(b.ask(step.names))
		if hits := len(b.drain()); hits < step.least || hits > step.most {
			t.Errorf("%s: %d, want %d to %d", step.what, hits, step.least, step.most)
		}
	}
	b.n.expectBypassed("queue", bypassed)
}
