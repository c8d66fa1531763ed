package tests

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/utilcache/utilcache/pktgen"
)

// retryPause is long enough for a second Interest to count as a retry.
const retryPause = 170 * time.Millisecond

// waitDevices lists the ends of the veth pair in which Interests wait.
func (n *node) waitDevices() (names []string) {
	n.t.Helper()
	links, err := n.ns.Netlink().LinkList()
	must(n.t, err)
	for _, l := range links {
		if strings.HasPrefix(l.Attrs().Name, "ndnwait") {
			names = append(names, l.Attrs().Name)
		}
	}
	slices.Sort(names)
	return names
}

// hitsInAnyOrder asks for names at once, requires one hit for each, and counts the marks.
func (b *burster) hitsInAnyOrder(names []string) (marks int) {
	b.t.Helper()
	var burst [][]byte
	want := map[string]int{}
	for i, name := range names {
		burst = append(burst, interest(name))
		want[string(lp(b.stored[name], ulc(0)))] = i
		want[string(lp(b.stored[name], tlv(tCongestionMark, []byte{1}), ulc(0)))] = len(names) + i
	}
	b.sendAll(burst)
	answered := map[int]bool{}
	for range names {
		i, known := want[string(b.receive())]
		if !known || answered[i%len(names)] {
			b.t.Fatalf("after %d hits came something else, or one of them again", len(answered))
		}
		answered[i%len(names)], marks = true, marks+i/len(names)
	}
	expectNothing(b.peer, b.forwarder)
	return marks
}

// The loader's tests hold the rates and the marks, on a clock that stands still.
func TestABurstWaitsInTheNodesQueue(t *testing.T) {
	b := newBurster(t)
	names := b.storeLarge(200)
	before := b.n.status().Total.Hits
	if marks := b.hitsInAnyOrder(names); marks > 0 {
		t.Errorf("a wait of under 20 ms drew %d marks", marks)
	}
	if hits := b.n.status().Total.Hits - before; hits != uint64(len(names)) {
		t.Errorf("%d hits are counted for %d Interests", hits, len(names))
	}
}

func TestTheQueueLastsAsLongAsTheNode(t *testing.T) {
	b := newBurster(t, "cache.capacity: 1024")
	devices := b.n.waitDevices()
	b.n.change("reload")
	if now := b.n.waitDevices(); len(devices) != 2 || !slices.Equal(now, devices) {
		t.Fatalf("the devices were %v, and after a reload are %v", devices, now)
	}
	names := b.storeLarge(100)
	b.n.change("stop", "--keep")
	b.hitsInAnyOrder(names)
	if r := b.n.ask("detach"); r.code != 0 {
		t.Fatal(r)
	}
	b.n.expectBare(b.link)
}

func TestWithNoQueueTheForwarderGetsPartOfABurst(t *testing.T) {
	b := newBurster(t)
	names := b.storeLarge(200)
	configure(t, b.n.ns, "ip link del %s", b.n.waitDevices()[0])
	passed := b.ask(names)
	if hits := len(b.settle()); passed == 0 || hits < 5 {
		t.Errorf("%d went up and %d hit; want some to go up, after five hits", passed, hits)
	}
	b.n.expectBypassed("paced", uint64(passed))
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
	configure(t, n.ns, "ip link del %s", n.waitDevices()[0]) // so that none can wait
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
