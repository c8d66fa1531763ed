package tests

import (
	"testing"

	"github.com/utilcache/utilcache/internal/measure/forwarder"
	"github.com/utilcache/utilcache/internal/testenv"
)

// betweenNFDs runs the node as a router, with an NFD on either side. Each has
// the given face, with the router as its remote.
func (n transit) betweenNFDs(face forwarder.Face) (consumer, producer nfdEnd) {
	n.t.Helper()
	n.runAsRouter()
	at := func(l *link, noStore bool) nfdEnd {
		face.Remote = uriOf(l.nearIP)
		return withFace(n.t, startNFD(n.t, l.far.Namespace, forwarder.NFDOptions{NoStore: noStore, LogLinks: face.Reliable}), face)
	}
	return at(n.down, true), at(n.up, false)
}

// expectPings requires that producer answers each of ndnping's Interests.
func (e nfdEnd) expectPings(producer nfdEnd) {
	e.t.Helper()
	const pings = 5
	must(e.t, producer.ServePings(e.t.Context(), pingPrefix))
	if answered, err := e.Ping(bounded(e.t), pingPrefix, pings); answered != pings {
		e.t.Fatalf("%d of %d pings were answered: %v", answered, pings, err)
	}
}

func TestNFDThroughARouter(t *testing.T) {
	testenv.NFD(t)
	eachTransit(t, func(t *testing.T, n transit) {
		consumer, producer := n.betweenNFDs(forwarder.Face{})
		object := producer.publishTo(consumer, nfdObjectSize)
		consumer.expectPings(producer)
		n.fetchTwice(object, fileFrom(t, consumer.Forwarder))
	})
}
