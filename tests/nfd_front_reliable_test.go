package tests

import (
	"testing"

	"github.com/utilcache/utilcache/internal/measure/forwarder"
	"github.com/utilcache/utilcache/internal/testenv"
)

func TestNFDWithLinkReliabilityGetsHits(t *testing.T) {
	testenv.NFD(t)
	eachReliableMTU(t, func(t *testing.T, mtu int) {
		n := newNode(t)
		l := n.link()
		must(t, l.near.Shape(gentleRate))
		f := frontOfNFD(n, l, forwarder.NFDOptions{LogLinks: true}, func(l *link) forwarder.Face {
			return forwarder.Face{Remote: uriOf(l.farIP), Reliable: true, MTU: mtu}
		})
		// While the server answers, its Acks wait behind its Data, and NFD gives packets up with no hit at all.
		fetch := fileFrom(t, f.client.Forwarder)
		f.fetchOnce(f.object, fetch)
		client, server := f.client.awaitQuiet(), f.server.awaitQuiet()
		f.fetchAgain(f.object, fetch)
		f.client.expectNoneGivenUp(client)
		f.server.expectNoneGivenUp(server)
	})
}
