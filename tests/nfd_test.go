package tests

import (
	"testing"

	"github.com/utilcache/utilcache/internal/measure/forwarder"
)

// nfdObjectSize is small, since some tests have NFD log each frame.
const nfdObjectSize = 4_000_000

// nfdEnd is an NFD with one face.
type nfdEnd struct {
	*forwarder.NFD
	t      *testing.T
	remote string
}

// withFace gives an NFD its face.
func withFace(t *testing.T, nfd *forwarder.NFD, face forwarder.Face) nfdEnd {
	t.Helper()
	must(t, nfd.AddFace(bounded(t), face))
	return nfdEnd{nfd, t, face.Remote}
}

// publishTo has e serve a new object, and consumer route to it.
func (e nfdEnd) publishTo(consumer nfdEnd, size int) (object []byte) {
	e.t.Helper()
	object = newObject(size)
	must(e.t, e.Publish(e.t.Context(), fileName, object))
	must(e.t, consumer.Route(bounded(e.t), "/object", consumer.remote))
	return object
}

func (e nfdEnd) counters() (in, out forwarder.Packets) {
	e.t.Helper()
	in, out, err := e.Counters(bounded(e.t), e.remote)
	must(e.t, err)
	return in, out
}

func (e nfdEnd) linkEvents() forwarder.LinkEvents {
	e.t.Helper()
	events, err := e.LinkEvents()
	must(e.t, err)
	return events
}
