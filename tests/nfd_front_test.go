package tests

import (
	"fmt"
	"testing"

	"github.com/utilcache/utilcache/internal/measure/forwarder"
	"github.com/utilcache/utilcache/internal/testenv"
)

// nfdFront is a front cache before an NFD that serves an object to another.
type nfdFront struct {
	*node
	server, client nfdEnd
	object         []byte
}

// frontOfNFD starts the cache last, as on a host whose forwarder is in service.
func frontOfNFD(n *node, l *link, opts forwarder.NFDOptions, faceOf func(*link) forwarder.Face) nfdFront {
	n.t.Helper()
	f := nfdFront{node: n, server: withFace(n.t, startNFD(n.t, n.ns, opts), faceOf(l))}
	opts.NoStore = true
	f.client = withFace(n.t, startNFD(n.t, l.far.Namespace, opts), faceOf(l.reversed()))
	size := nfdObjectSize
	if faceOf(l).Reliable {
		size = reliableObjectSize
	}
	f.object = f.server.publishTo(f.client, size)
	n.runFront([]*link{l})
	return f
}

// udpFace leads to the far end of a link.
func udpFace(l *link) forwarder.Face { return forwarder.Face{Remote: uriOf(l.farIP)} }

func TestNFDBehindAFrontCache(t *testing.T) {
	testenv.NFD(t)
	for _, version := range []int{4, 6} {
		t.Run(fmt.Sprint("udp", version), func(t *testing.T) {
			n := newNode(t)
			f := frontOfNFD(n, n.linkOverIP(version), forwarder.NFDOptions{}, udpFace)
			f.fetchTwice(f.object, fileFrom(t, f.client.Forwarder))
		})
	}
}
