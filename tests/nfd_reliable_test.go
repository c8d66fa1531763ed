package tests

import (
	"fmt"
	"os"
	"regexp"
	"testing"
	"time"

	"github.com/utilcache/utilcache/internal/measure/forwarder"
	"github.com/utilcache/utilcache/internal/netlab"
)

// gentleRate is a link's rate at which a forwarder keeps up. On an unshaped veth,
// with no node between them, two overrun each other's sockets and give packets up.
const gentleRate = 30e6

// reliableObjectSize passes at that rate in about half of NFD's least time-out, 200 ms. Of a larger object, a
// late congestion mark lets more be queued than that. NFD then repeats what is still in its own queue, which
// grows until it gives packets up, with no node on the link too.
const reliableObjectSize = 400_000

// socketDrops counts the datagrams that found NFD's socket full, as they do while it waits for a CPU.
func socketDrops(t *testing.T, ns *netlab.Namespace) (drops int) {
	t.Helper()
	must(t, ns.Do(func() error {
		counters, err := os.ReadFile("/proc/thread-self/net/snmp")
		if err != nil {
			return err
		}
		var other int
		values := regexp.MustCompile(`Udp: \d.*`).Find(counters)
		_, err = fmt.Sscanf(string(values), "Udp: %d %d %d %d %d", &other, &other, &other, &other, &drops)
		return err
	}))
	return drops
}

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

// eachReliableMTU runs a test with NFD's default MTU, which leaves fragmenting
// to IP, and with that of the NDN testbed's faces.
func eachReliableMTU(t *testing.T, test func(t *testing.T, mtu int)) {
	for name, mtu := range map[string]int{"ip": 0, "ndnlp": 1450} {
		t.Run(name, func(t *testing.T) { test(t, mtu) })
	}
}
