package tests

import (
	"testing"

	"github.com/utilcache/utilcache/internal/measure/forwarder"
	"github.com/utilcache/utilcache/internal/testenv"
)

// The steps of docs/front-cache.md: the default policy, and a file published on the host.
func TestNDNDFirstHit(t *testing.T) {
	testenv.NDND(t)
	n := newNode(t)
	l := n.link()
	server := startNDND(t, n.ns, forwarder.NDNDOptions{})
	client := startNDND(t, l.far.Namespace, forwarder.NDNDOptions{NoStore: true})
	n.runFront([]*link{l}, "--policy", "utility")
	text := []byte("hello\n")
	must(t, server.Publish(t.Context(), fileName, text))
	must(t, client.Route(bounded(t), fileName, uriOf(l.nearIP)))
	n.fetchOnce(text, fileFrom(t, client))
	if hits, _ := n.fetchOnce(text, fileFrom(t, client)); hits == 0 {
		t.Error("the second fetch had no hit")
	}
}
