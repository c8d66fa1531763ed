package tests

import (
	"fmt"
	"slices"
	"testing"

	"github.com/vishvananda/netlink"
)

// Most qdiscs count packets, so small hits fill them with few bytes.
func TestFrontLosesNoSmallHitInAQueueOfPackets(t *testing.T) {
	t.Parallel()
	b := newBurster(t)
	names := b.storeSmall(100, 100)
	b.stall(1 << 20)
	configure(t, b.n.ns, "tc qdisc add dev %s parent 1:1 pfifo limit 20", b.link.near.Name)
	b.expectQueueLimit(20 * 1514)
	b.ask(names)
	b.drain()
}

// drops counts the frames that the node's root qdisc has refused.
func (b *burster) drops() uint32 {
	b.t.Helper()
	qdiscs, err := b.n.ns.Netlink().QdiscList(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: b.link.near.Index}})
	must(b.t, err)
	root := slices.IndexFunc(qdiscs, func(q netlink.Qdisc) bool { return q.Attrs().Parent == netlink.HANDLE_ROOT })
	return qdiscs[root].Attrs().Statistics.Queue.Drops
}

// Each further try would leave first fragments in the queue, which the peer can never complete.
func TestFrontTriesNoMoreLargeHitsAfterARefusal(t *testing.T) {
	t.Parallel()
	b := newBurster(t)
	small, large := b.storeSmall(97, 200), b.storeLarge(5)
	b.stall(1 << 20)
	configure(t, b.n.ns, "tc qdisc add dev %s parent 1:1 pfifo limit 93", b.link.near.Name)
	b.expectQueueLimit(93 * 1514)
	b.ask(small)
	if passed, drops := b.ask(large), b.drops(); passed != len(large) || drops != 1 {
		t.Errorf("%d of %d went to the forwarder, and the queue refused %d frames; want all, and 1", passed, len(large), drops)
	}
}

// NFD takes a miss for lost once three later hits are acknowledged before it.
func TestFrontAcknowledgesMissesAmongHitsFromXDP(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	l := n.link()
	must(t, l.far.SetGRO(true))
	n.runFront([]*link{l}, "--local-cost", fmt.Sprint(localCost))
	c := l.neighbour()
	d := c.fetchFromHost("/p/a", 10)
	c.send(reliably(interest("/p/a"), 1, nil))
	c.expect(lp(d, tlv(tAck, u64(1)), ulc(0)))
	c.passUp(reliably(interest("/p/b"), 2, nil))
	c.send(reliably(interest("/p/a"), 3, nil))
	c.expect(tlv(tLpPacket, tlv(tAck, u64(2))))
}
