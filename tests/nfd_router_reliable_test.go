package tests

import (
	"testing"

	"github.com/utilcache/utilcache/internal/measure/forwarder"
	"github.com/utilcache/utilcache/internal/testenv"
)

// Under bulk load NFD repeats frames with no node on the link too: they time out in its own send
// queue. So what shows a fault is a transmission with no Ack, or one whose Ack was overtaken, beyond
// the Acks that its own socket dropped.
func TestRouterAcknowledgesNFD(t *testing.T) {
	testenv.NFD(t)
	eachReliableMTU(t, func(t *testing.T, mtu int) {
		n := newTransit(t, 4)
		must(t, n.up.far.Shape(gentleRate))
		consumer, producer := n.betweenNFDs(forwarder.Face{Reliable: true, MTU: mtu})
		object, fetch := producer.publishTo(consumer, reliableObjectSize), fileFrom(t, consumer.Forwarder)
		ends := []nfdEnd{consumer, producer}
		consumer.expectPings(producer)
		for _, end := range ends {
			if events := end.expectNoneGivenUp(forwarder.LinkEvents{}); events.Retransmitted > 0 {
				t.Errorf("the face to %s repeated %d of %d pings", end.remote, events.Retransmitted, events.Sent)
			}
		}
		n.fetchOnce(object, fetch)
		for i, l := range []*link{n.down, n.up} {
			end := ends[i]
			e := end.expectNoneGivenUp(forwarder.LinkEvents{})
			sent, dropped := e.Sent+e.Retransmitted, socketDrops(t, l.far.Namespace)
			if missed := max(sent-e.Acknowledged-e.Late, e.Overtaken); missed > dropped {
				t.Errorf("the face to %s had no Ack in order for %d of %d transmissions, and its socket dropped %d", end.remote, missed, sent, dropped)
			}
		}
		n.fetchAgain(object, fetch)
	})
}
