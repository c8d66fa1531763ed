package tests

import (
	"fmt"
	"net/netip"
	"testing"
)

// The table is made anew, in another size, and the on-demand faces keep their place in it.
func TestAReloadToThousandsOfFacesLosesNothing(t *testing.T) {
	t.Parallel()
	const faces = 4096
	l := newListener(t, 4)
	l.runConfig(l.configWith(""))
	peer := l.lan.consumerOn(7000)
	stored := peer.fetch(l.producer, "/p/stored", 100, upCost)
	peer.forward(l.producer, interest("/p/pending"))

	for i := 1; i < faces; i++ {
		l.node.face(fmt.Sprint("f", i), l.lan, "udp4://"+netip.AddrPortFrom(l.lan.farIP, uint16(10000+i)).String(), 1)
	}
	l.reload(l.configWith("max_faces: 16384"))
	d := data("/p/pending", 100)
	l.producer.send(d)
	peer.expect(lp(d, ulc(upCost)))
	l.expectOnDemand(peer)

	last := l.lan.consumerOn(10000 + faces - 1)
	last.hit("/p/stored", stored)
	last.fetch(l.producer, "/p/new", 100, upCost)
	l.expectCount(fmt.Sprint("f", faces-1), "hit", 1)
	l.expectCount(l.face, "forwarded", 2)
}

func (l *link) consumerOn(port uint16) *peer {
	local := netip.AddrPortFrom(l.farIP, port)
	p := connectedPeer(l.reversed(), local, netip.AddrPortFrom(l.nearIP, ndnPort))
	p.uri = "udp4://" + local.String()
	return p
}

func TestForwardersOnTwoAddressesShareNoData(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	in, out := n.link(), n.link()
	n.runFront([]*link{in, out}, "--local-cost", fmt.Sprint(localCost))
	inner, outer := in.neighbour(), out.neighbour()
	private := inner.fetchFromHost("/p/a", 100)
	outer.fetchFromHost("/p/b", 100)
	outer.hit("/p/a", outer.fetchFromHost("/p/a", 200))
	inner.hit("/p/a", private)
}
