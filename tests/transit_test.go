package tests

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/internal/testenv"
)

const (
	objectSize  = 10_000_000
	segmentSize = 8000 // every peer's default
	// Pacing leaves some Interests to the forwarder, or sends them upstream.
	leastHitPercent = 80
)

// newObject returns the random bytes of a file to transfer.
func newObject(size int) []byte {
	object := make([]byte, size)
	_, _ = rand.Read(object) // never fails
	return object
}

// transit is a node between a consumer's namespace and a producer's.
type transit struct {
	*node
	down, up *link
}

func newTransit(t *testing.T, version int) transit {
	t.Helper()
	n := newNode(t, "cache.policy: lce-lru", "cache.capacity: 8192")
	return transit{n, n.linkOverIP(version), n.linkOverIP(version)}
}

// eachTransit runs a test over IPv4 and IPv6.
func eachTransit(t *testing.T, test func(*testing.T, transit)) {
	for _, version := range []int{4, 6} {
		t.Run(fmt.Sprint("udp", version), func(t *testing.T) { test(t, newTransit(t, version)) })
	}
}

func (n *node) linkOverIP(version int) *link {
	n.t.Helper()
	if version == 4 {
		return n.link()
	}
	n.links++
	addr := func(host int) netip.Addr { return netip.MustParseAddr(fmt.Sprintf("2001:db8:%d::%d", n.links, host)) }
	end := func(ns *netlab.Namespace, name string, ip netip.Addr) netlab.End {
		return netlab.End{Namespace: ns, Name: fmt.Sprint(name, n.links), Addrs: []netip.Prefix{netip.PrefixFrom(ip, 64)}}
	}
	l := &link{t: n.t, nearIP: addr(1), farIP: addr(2)}
	var err error
	l.near, l.far, err = netlab.Veth(end(n.ns, "near", l.nearIP), end(testenv.Namespace(n.t), "far", l.farIP), 0)
	must(n.t, err)
	return l
}

// uriOf is the face URI of port 6363 at an address.
func uriOf(ip netip.Addr) string {
	scheme := "udp4://"
	if ip.Is6() {
		scheme = "udp6://"
	}
	return scheme + netip.AddrPortFrom(ip, ndnPort).String()
}

func (n transit) runAsRouter() {
	n.t.Helper()
	n.face("down", n.down, uriOf(n.down.farIP), 1)
	n.face("up", n.up, uriOf(n.up.farIP), upCost)
	n.route("/object", "up")
	n.run()
}

func (n transit) runInFront() {
	n.t.Helper()
	n.runFront([]*link{n.down, n.up}, "--capacity", "8192")
}

// fetchOnce requires the right bytes, and returns what the node counted meanwhile.
func (n *node) fetchOnce(object []byte, fetch func() []byte) (hits, misses int) {
	n.t.Helper()
	before, began := n.status().Total, time.Now()
	if got := fetch(); !bytes.Equal(got, object) {
		n.t.Fatalf("fetched %d bytes that are not the object's %d", len(got), len(object))
	}
	took, after := time.Since(began), n.status().Total
	hits, misses = int(after.Hits-before.Hits), int(after.Misses-before.Misses)
	n.t.Logf("%d hits, %d misses, %v", hits, misses, took.Round(time.Millisecond))
	return hits, misses
}

// fetchTwice requires that the first fetch misses, and that the second hits.
func (n *node) fetchTwice(object []byte, fetch func() []byte) {
	n.t.Helper()
	segments := len(object) / segmentSize
	if _, misses := n.fetchOnce(object, fetch); misses < segments {
		n.t.Errorf("the first fetch counts %d misses for %d segments", misses, segments)
	}
	n.fetchAgain(object, fetch)
}

// fetchAgain requires most of a fetch from the kernel, and few misses that were not bypassed. A forwarder that waits for a CPU
// loses hits in its socket and asks for them all again; how many of those retries pacing passes on is up to the scheduler.
func (n *node) fetchAgain(object []byte, fetch func() []byte) {
	n.t.Helper()
	bypassed := func() (sum int) {
		for _, count := range decode[watchedStatus](n.t, n.ask("status", "--json")).Total.Bypassed {
			sum += int(count)
		}
		return sum
	}
	segments, before := len(object)/segmentSize, bypassed()
	// Interests for the object's version miss, and so do those for Data whose freshness a front cache doubts.
	others := 3 + segments/20
	hits, misses := n.fetchOnce(object, fetch)
	if passed := bypassed() - before; 100*hits < leastHitPercent*segments || misses-passed > others {
		n.t.Errorf("a repeated fetch of %d segments counts %d hits and %d misses, of which %d were bypassed; want %d%% from the kernel, and at most %d other misses",
			segments, hits, misses, passed, leastHitPercent, others)
	}
}
