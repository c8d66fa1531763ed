package tests

import (
	"fmt"
	"testing"

	"github.com/utilcache/utilcache/internal/measure/forwarder"
)

// gentleRate is a link's rate at which a forwarder keeps up. On an unshaped veth,
// with no node between them, two overrun each other's sockets and give packets up.
const gentleRate = 30e6

// expectAllAcknowledged waits until NFD has an Ack for each frame of a reliable
// face, and requires that it gave up no packet.
func (e nfdEnd) expectAllAcknowledged() (events forwarder.LinkEvents) {
	e.t.Helper()
	_, out := e.counters()
	eventually(e.t, func() error {
		if events = e.linkEvents(); events.Exhausted > 0 {
			e.t.Fatalf("the face to %s gave packets up: %+v", e.remote, events)
		}
		if events.Sent < out.Interests+out.Data || events.Acknowledged < events.Sent {
			return fmt.Errorf("the face to %s sent %+v, and awaits Acks: %+v", e.remote, out, events)
		}
		return nil
	})
	e.t.Logf("the face to %s: %+v", e.remote, events)
	return events
}

// eachReliableMTU runs a test with NFD's default MTU, which leaves the cutting
// to IP, and with that of the NDN testbed's faces.
func eachReliableMTU(t *testing.T, test func(t *testing.T, mtu int)) {
	for name, mtu := range map[string]int{"ip": 0, "ndnlp": 1450} {
		t.Run(name, func(t *testing.T) { test(t, mtu) })
	}
}
