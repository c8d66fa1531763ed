package tests

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/utilcache/utilcache/pktgen"
)

// retryPause is long enough for a second Interest to count as a retry.
const retryPause = 120 * time.Millisecond

// The loader's tests hold the exact counts, on a clock that stands still.
func TestFrontMarksABurstAndLeavesPartOfItToTheForwarder(t *testing.T) {
	b := newBurster(t)
	names := b.storeLarge(60)
	first := b.ask(names)
	marked := b.settle()
	// Marks start 19 frames ahead of the rate, and a hit takes six.
	if first == 0 || len(marked) < 11 || slices.Index(marked, true) < 4 {
		t.Errorf("%d first Interests went up, and the marks are %v", first, marked)
	}
	b.expectMarked(marked)

	time.Sleep(retryPause)
	passed := b.ask(names)
	if hits := len(b.settle()); passed == 0 || hits < 11 {
		t.Errorf("%d retries went up and %d hit; want some to go up, after 64 frames of hits", passed, hits)
	}
	b.n.expectBypassed("paced", uint64(first+passed))
}

func TestFrontAnswersABurstThatAQueueSpreadsOut(t *testing.T) {
	b := newBurster(t)
	names := b.storeLarge(60)
	b.stall(1 << 20)
	if passed, hits := b.ask(names), len(b.drain()); hits != len(names) {
		t.Errorf("%d hits, and %d Interests went up", hits, passed)
	}
}

func TestPacingOffSendsEveryHitAtOnce(t *testing.T) {
	b := newBurster(t, "datapath.pacing: off")
	names := b.storeLarge(100)
	for range 2 {
		if passed := b.ask(names); passed != 0 || slices.Contains(b.settle(), true) {
			t.Fatalf("%d Interests went up, or a hit was marked", passed)
		}
		time.Sleep(retryPause)
	}

	// It fills the whole queue, and what that refuses still goes up.
	b.stall(60_000)
	passed := b.ask(names[:20])
	if marked := b.drain(); passed != 13 || slices.Contains(marked, true) {
		t.Errorf("%d Interests went up, want 13; marks %v", passed, marked)
	}
}

func TestPacingSparesAClosedLoop(t *testing.T) {
	const contents, count = 200, 4000
	n := newNode(t)
	l := n.link()
	startProducer(t, n.ns, fmt.Sprint("--size 8000 --local ", l.nearIP))
	n.runFront([]*link{l})
	consume := func(port, count int, flags string) (hits int) {
		t.Helper()
		before := n.status().Total.Hits
		got := decode[pktgen.ConsumerStats](t, startIn(t, l.far.Namespace, fmt.Sprintf(
			"pktgen consume --json --timeout 20s --window 4 --contents %d -n %d --local %s:%d --remote %s %s",
			contents, count, l.farIP, port, l.nearIP, flags)).wait())
		if got.Satisfied != uint64(count) {
			t.Fatalf("%s: %+v", flags, got)
		}
		return int(n.status().Total.Hits - before)
	}
	consume(7000, contents, "--sequential")
	for i, flags := range []string{"--zipf 0", "--zipf 0.8"} {
		if hits := consume(7001+i, count, flags); hits < count-128 {
			t.Errorf("%s: %d hits of %d", flags, hits, count)
		}
	}
}

// routerWithLargeData has answered each name once, long enough ago that the next Interest is a retry.
func routerWithLargeData(t *testing.T) (n *node, consumer, producer *peer, names []string) {
	t.Helper()
	n = newNode(t)
	consumer, producer = n.peer("down", countingSocket(n.link().reversed()), 1), n.peer("up", overUDP(n.link()), upCost)
	consumer.etherType = etherTypeIPv4
	n.route("/p", "up")
	n.run()
	for i := range 100 {
		name := fmt.Sprint("/p/", i)
		d := dataOfSize(name, 8000)
		consumer.forward(producer, interest(name))
		producer.send(d)
		consumer.expectFragments(d, nil, upCost)
		consumer.send(interest(name))
		consumer.receiveFragments(1)
		names = append(names, name)
	}
	time.Sleep(retryPause)
	return n, consumer, producer, names
}

// receiveFragments waits for the fragments of so many Data of 8,000 bytes.
func (p *peer) receiveFragments(count int) {
	p.t.Helper()
	for range 6 * count {
		p.receive()
	}
}

func (p *peer) askAll(names []string, ask func(name string) []byte) {
	p.t.Helper()
	var burst [][]byte
	for _, name := range names {
		burst = append(burst, ask(name))
	}
	p.sendAll(burst)
}

func TestRouterBypassesOnlyWhatItCanForward(t *testing.T) {
	n, consumer, producer, names := routerWithLargeData(t)
	consumer.askAll(names, func(name string) []byte { return hopLimited(name, 1) })
	n.expectCount("down", "hit", 200)
	consumer.receiveFragments(100)
	expectNothing(consumer, producer)

	time.Sleep(retryPause)
	consumer.askAll(names, func(name string) []byte { return interest(name) })
	producer.receive()
	n.expectWatched("every retry a hit or bypassed", func(s watchedStatus) bool {
		return s.Total.Bypassed["paced"] > 0 && s.Total.Bypassed["paced"]+n.status().Total.Hits == 300
	})
}
