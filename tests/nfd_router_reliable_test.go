package tests

import (
	"testing"

	"github.com/utilcache/utilcache/internal/measure/forwarder"
	"github.com/utilcache/utilcache/internal/testenv"
)

func TestRouterAcknowledgesNFD(t *testing.T) {
	testenv.NFD(t)
	// NFD's own socket drops an Ack now and then. With no Acks, the figure is 300.
	const mostRetransmittedPercent = 5
	eachReliableMTU(t, func(t *testing.T, mtu int) {
		n := newTransit(t, 4)
		must(t, n.up.far.Shape(gentleRate))
		consumer, producer := n.betweenNFDs(forwarder.Face{Reliable: true, MTU: mtu})
		object, fetch := producer.publishTo(consumer), fileFrom(t, consumer.Forwarder)
		consumer.expectPings(producer)
		n.fetchOnce(object, fetch)
		for _, end := range []nfdEnd{consumer, producer} {
			if events := end.expectNoneGivenUp(forwarder.LinkEvents{}); 100*events.Retransmitted > mostRetransmittedPercent*events.Sent {
				t.Errorf("the face to %s retransmitted %d times for %d frames", end.remote, events.Retransmitted, events.Sent)
			}
		}
		n.fetchAgain(object, fetch)
	})
}
