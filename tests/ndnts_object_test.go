package tests

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/internal/testenv"
)

// A default file transfer.
const (
	objectSize     = 10_000_000
	objectSegments = objectSize / 8000
)

// newObject writes random bytes to a file.
func newObject(t *testing.T) (path string, object []byte) {
	t.Helper()
	path, object = filepath.Join(t.TempDir(), "object"), make([]byte, objectSize)
	_, err := rand.Read(object)
	must(t, err)
	must(t, os.WriteFile(path, object, 0o644))
	return path, object
}

// transit is a node between a consumer's namespace and a producer's.
type transit struct {
	*node
	down, up *link
}

// eachTransit runs a test over IPv4 and IPv6, each with NDNLP fragments and with
// IP fragments. The peers' MTU decides which.
func eachTransit(t *testing.T, test func(t *testing.T, n transit, mtu string)) {
	for _, version := range []int{4, 6} {
		for _, cut := range []struct{ by, mtu string }{{"ndnlp", "1420"}, {"ip", "8800"}} {
			t.Run(fmt.Sprintf("udp%d/%s", version, cut.by), func(t *testing.T) {
				n := newNode(t, "cache.policy: lce-lru", "cache.capacity: 8192")
				test(t, transit{n, n.linkOverIP(version), n.linkOverIP(version)}, cut.mtu)
			})
		}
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

// fetchTwice requires the right bytes from both fetches, and 99% of the second
// from the kernel. A retransmission can hit too, so misses are bounded as well.
func (n transit) fetchTwice(object []byte, fetch func() []byte) {
	n.t.Helper()
	var hits, misses [3]uint64
	for i := 1; i <= 2; i++ {
		began := time.Now()
		if got := fetch(); !bytes.Equal(got, object) {
			n.t.Fatalf("fetch %d got %d bytes that are not the object's %d", i, len(got), len(object))
		}
		took, s := time.Since(began), n.status()
		hits[i] = s.count(anyFace, anyHook, "hit")
		misses[i] = s.count(anyFace, anyHook, "forwarded") + s.count(anyFace, anyHook, "no_route")
		n.t.Logf("fetch %d: %d hits, %d misses, %v", i, hits[i]-hits[i-1], misses[i]-misses[i-1], took.Round(time.Millisecond))
	}
	if misses[1] < objectSegments {
		n.t.Errorf("the first fetch counts %d misses for %d segments", misses[1], objectSegments)
	}
	if h, m := hits[2]-hits[1], misses[2]-misses[1]; 100*h < 99*objectSegments || 100*m > objectSegments {
		n.t.Errorf("the second fetch counts %d hits and %d misses for %d segments, want 99%% from the kernel", h, m, objectSegments)
	}
}

// ndntsFetch returns a fetch by a new process each time, which remembers nothing.
func (n transit) ndntsFetch(mtu string) func() []byte {
	return func() []byte {
		n.t.Helper()
		path := filepath.Join(n.t.TempDir(), "fetched")
		if r := startNDNts(n.t, n.down.far.Namespace, "object.js", "fetch", mtu, n.down.nearIP.String(), path).wait(); r.code != 0 {
			n.t.Fatal(r)
		}
		fetched, err := os.ReadFile(path)
		must(n.t, err)
		return fetched
	}
}

func TestNDNtsObjectThroughARouter(t *testing.T) {
	path, object := newObject(t)
	eachTransit(t, func(t *testing.T, n transit, mtu string) {
		producer := startNDNts(t, n.up.far.Namespace, "object.js", "serve", mtu, n.up.nearIP.String(), path)
		n.runAsRouter()
		producer.awaitOutput()
		n.fetchTwice(object, n.ndntsFetch(mtu))
	})
}

func TestNDNtsObjectThroughAFrontCache(t *testing.T) {
	path, object := newObject(t)
	eachTransit(t, func(t *testing.T, n transit, mtu string) {
		producer := startNDNts(t, n.up.far.Namespace, "object.js", "serve", mtu, n.up.nearIP.String(), path)
		forwarder := startNDNts(t, n.ns, "object.js", "forward", mtu, n.down.farIP.String(), n.up.farIP.String())
		n.runInFront()
		producer.awaitOutput()
		forwarder.awaitOutput()
		n.fetchTwice(object, n.ndntsFetch(mtu))
	})
}
