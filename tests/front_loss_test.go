package tests

import (
	"fmt"
	"testing"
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
