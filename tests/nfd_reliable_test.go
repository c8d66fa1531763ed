package tests

import (
	"fmt"
	"testing"
	"time"

	"github.com/utilcache/utilcache/internal/measure/forwarder"
)

// gentleRate is a link's rate at which a forwarder keeps up. On an unshaped veth,
// with no node between them, two overrun each other's sockets and give packets up.
const gentleRate = 30e6

// awaitQuiet waits until NFD has an Ack for each frame of a reliable face, or has given it up.
func (e nfdEnd) awaitQuiet() (events forwarder.LinkEvents) {
	e.t.Helper()
	_, out := e.counters()
	eventually(e.t, func() error {
		before := events
		time.Sleep(300 * time.Millisecond) // more than its least time-out
		events = e.linkEvents()
		if events != before || events.Sent < out.Interests+out.Data || events.Exhausted == 0 && events.Acknowledged < events.Sent {
			return fmt.Errorf("the face to %s sent %+v, and awaits Acks: %+v", e.remote, out, events)
		}
		return nil
	})
	return events
}

// expectNoneGivenUp requires that every frame since some earlier events was acknowledged.
func (e nfdEnd) expectNoneGivenUp(earlier forwarder.LinkEvents) forwarder.LinkEvents {
	e.t.Helper()
	events := e.awaitQuiet()
	e.t.Logf("the face to %s: %+v, after %+v", e.remote, events, earlier)
	if events.Exhausted > earlier.Exhausted || events.Acknowledged-earlier.Acknowledged < events.Sent-earlier.Sent {
		e.t.Errorf("the face to %s gave packets up", e.remote)
	}
	return events
}

// eachReliableMTU runs a test with NFD's default MTU, which leaves the cutting
// to IP, and with that of the NDN testbed's faces.
func eachReliableMTU(t *testing.T, test func(t *testing.T, mtu int)) {
	for name, mtu := range map[string]int{"ip": 0, "ndnlp": 1450} {
		t.Run(name, func(t *testing.T) { test(t, mtu) })
	}
}
