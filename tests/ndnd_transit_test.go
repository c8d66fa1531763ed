package tests

import (
	"testing"

	"github.com/utilcache/utilcache/internal/measure/forwarder"
	"github.com/utilcache/utilcache/internal/testenv"
)

// exerciseNDND puts an ndnd on either side of the node, and runs ping, put and cat.
func (n transit) exerciseNDND() {
	t, object := n.t, newObject(objectSize)
	must(t, n.up.far.Shape(gentleRate))
	// On an unshaped veth `ndnd cat` overruns its own forwarder, and now and then fails with no node there too.
	must(t, n.down.near.Shape(2*gentleRate))
	consumer := startNDND(t, n.down.far.Namespace, forwarder.NDNDOptions{NoStore: true})
	producer := startNDND(t, n.up.far.Namespace, forwarder.NDNDOptions{})
	must(t, consumer.Route(bounded(t), "/object", uriOf(n.down.nearIP)))
	must(t, producer.ServePings(t.Context(), pingPrefix))
	must(t, producer.Publish(t.Context(), fileName, object))

	// A busy machine may leave the last pings in flight when the tool ends.
	if answered, err := consumer.Ping(bounded(t), pingPrefix, 5); answered == 0 {
		t.Errorf("no ping was answered: %v", err)
	}
	n.fetchTwice(object, fileFrom(t, consumer))
}

func TestNDNDThroughARouter(t *testing.T) {
	testenv.NDND(t)
	eachTransit(t, func(_ *testing.T, n transit) {
		n.runAsRouter()
		n.exerciseNDND()
	})
}

func TestNDNDBehindAFrontCache(t *testing.T) {
	testenv.NDND(t)
	eachTransit(t, func(t *testing.T, n transit) {
		must(t, startNDND(t, n.ns, forwarder.NDNDOptions{}).Route(bounded(t), "/object", uriOf(n.up.farIP)))
		n.runInFront()
		n.exerciseNDND()
	})
}
