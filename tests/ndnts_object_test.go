//go:build slow

package tests

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/netlab"
)

// eachNDNtsTransit runs a test with NDNLP fragments and with IP fragments. The
// MTU of NDNts's faces decides which.
func eachNDNtsTransit(t *testing.T, test func(t *testing.T, n transit, mtu string)) {
	for _, mode := range []struct{ by, mtu string }{{"ndnlp", "1420"}, {"ip", "8800"}} {
		t.Run(mode.by, func(t *testing.T) {
			eachTransit(t, func(t *testing.T, n transit) { test(t, n, mode.mtu) })
		})
	}
}

// newObjectFile writes an object to a file.
func newObjectFile(t *testing.T) (path string, object []byte) {
	t.Helper()
	path, object = filepath.Join(t.TempDir(), "object"), newObject(objectSize)
	must(t, os.WriteFile(path, object, 0o644))
	return path, object
}

func (n transit) ndntsFetch(mtu string) func() []byte {
	return ndntsFetchIn(n.t, n.down.far.Namespace, n.down.nearIP.String(), mtu)
}

// ndntsFetchIn returns a fetch by a new process each time, which remembers nothing.
func ndntsFetchIn(t *testing.T, ns *netlab.Namespace, router, mtu string) func() []byte {
	return func() []byte {
		t.Helper()
		path := filepath.Join(t.TempDir(), "fetched")
		if r := startNDNts(t, ns, "object.js", "fetch", mtu, router, path, fmt.Sprint(objectSize/segmentSize)).wait(); r.code != 0 {
			t.Fatal(r)
		}
		fetched, err := os.ReadFile(path)
		must(t, err)
		return fetched
	}
}

func TestNDNtsObjectThroughARouter(t *testing.T) {
	t.Parallel()
	path, object := newObjectFile(t)
	eachNDNtsTransit(t, func(t *testing.T, n transit, mtu string) {
		producer := startNDNts(t, n.up.far.Namespace, "object.js", "serve", mtu, n.up.nearIP.String(), path)
		n.runAsRouter()
		producer.awaitOutput()
		n.fetchTwice(object, n.ndntsFetch(mtu))
	})
}

func TestNDNtsObjectThroughAFrontCache(t *testing.T) {
	t.Parallel()
	path, object := newObjectFile(t)
	eachNDNtsTransit(t, func(t *testing.T, n transit, mtu string) {
		producer := startNDNts(t, n.up.far.Namespace, "object.js", "serve", mtu, n.up.nearIP.String(), path)
		forwarder := startNDNts(t, n.ns, "object.js", "forward", mtu, n.down.farIP.String(), n.up.farIP.String())
		n.runInFront()
		producer.awaitOutput()
		forwarder.awaitOutput()
		n.fetchTwice(object, n.ndntsFetch(mtu))
	})
}

// A budget in bytes is the harder case, since the run's store is made for the run's small Data.
func TestNDNtsObjectAcrossAHeldLab(t *testing.T) {
	t.Parallel()
	path, object := newObjectFile(t)
	lab := holdLab(t, heldLine, "--cache-size", "30MB", "--sizes", "2000")
	edge, _ := lab.router("edge")
	core, _ := lab.router("core")
	for n, face := range map[*node]string{edge: "to-core", core: "to-origin"} {
		if r := n.ask("route", "add", "/object", face); r.code != 0 {
			t.Fatal(r)
		}
	}
	address := func(uri string) string {
		return netip.MustParseAddrPort(strings.TrimPrefix(uri, "udp4://")).Addr().String()
	}
	origin, coreURI := lab.host("origin")
	user, edgeURI := lab.host("user")
	startNDNts(t, origin, "object.js", "serve", "1420", address(coreURI), path).awaitOutput()
	edge.fetchTwice(object, ndntsFetchIn(t, user, address(edgeURI), "1420"))
}
