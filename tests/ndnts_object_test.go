//go:build slow

package tests

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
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

// ndntsFetch returns a fetch by a new process each time, which remembers nothing.
func (n transit) ndntsFetch(mtu string) func() []byte {
	return func() []byte {
		n.t.Helper()
		path := filepath.Join(n.t.TempDir(), "fetched")
		if r := startNDNts(n.t, n.down.far.Namespace, "object.js", "fetch", mtu, n.down.nearIP.String(), path, fmt.Sprint(objectSize/segmentSize)).wait(); r.code != 0 {
			n.t.Fatal(r)
		}
		fetched, err := os.ReadFile(path)
		must(n.t, err)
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
