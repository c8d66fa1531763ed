package tests

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/internal/testenv"
)

// ndnd is a running forwarder, to which its tools connect.
type ndnd struct {
	*process
	ns           *netlab.Namespace
	path, socket string
}

// Its own store is off, so that only the node can spare the producer a request.
const ndndConfig = `
faces:
  udp: {enabled_unicast: true, enabled_multicast: false, port_unicast: 6363, default_mtu: %s}
  tcp: {enabled: false}
  websocket: {enabled: false}
  unix: {enabled: true, socket_path: %q}
fw: {threads: 1}
tables:
  content_store: {admit: false, serve: false}
  rib: {readvertise_nlsr: false}
`

func startNDND(t *testing.T, ns *netlab.Namespace, mtu string) *ndnd {
	t.Helper()
	dir := t.TempDir()
	d := &ndnd{ns: ns, path: testenv.NDND(t), socket: filepath.Join(dir, "sock")}
	config := filepath.Join(dir, "ndnd.yaml")
	must(t, os.WriteFile(config, fmt.Appendf(nil, ndndConfig, mtu, d.socket), 0o644))
	d.process = start(t, ns, exec.Command(d.path, "fw", "run", config))
	d.awaitRoute("/")
	return d
}

func (d *ndnd) tool(stdin []byte, args ...string) *process {
	d.t.Helper()
	cmd := exec.Command(d.path, args...)
	cmd.Env, cmd.Stdin = append(os.Environ(), "NDN_CLIENT_TRANSPORT=unix://"+d.socket), bytes.NewReader(stdin)
	return start(d.t, d.ns, cmd)
}

// output runs a tool that must succeed.
func (d *ndnd) output(args ...string) string {
	d.t.Helper()
	r := d.tool(nil, args...).wait()
	if r.code != 0 {
		d.t.Fatal(r)
	}
	return r.stdout
}

func (d *ndnd) awaitRoute(prefix string) {
	d.t.Helper()
	d.await(func() error {
		if r := d.tool(nil, "fw", "fib-list").wait(); r.code != 0 || !strings.Contains(r.stdout, prefix) {
			return fmt.Errorf("ndnd has no route to %s: %v", prefix, r)
		}
		return nil
	})
}

func (d *ndnd) routeTo(ip netip.Addr) {
	d.t.Helper()
	d.output("fw", "route-add", "prefix=/object", "face="+uriOf(ip))
}

// widenBuffers does for this forwarder's sockets what net.core.rmem_default does for
// a whole machine. `ndnd cat` keeps 100 segments in flight, whatever it loses, and
// the default buffer holds 15 at most.
func (d *ndnd) widenBuffers() {
	d.t.Helper()
	pid := d.cmd.Process.Pid
	pidfd, err := unix.PidfdOpen(pid, 0)
	must(d.t, err)
	defer unix.Close(pidfd)
	entries, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", pid))
	must(d.t, err)
	for _, entry := range entries {
		number, err := strconv.Atoi(entry.Name())
		must(d.t, err)
		fd, err := unix.PidfdGetfd(pidfd, number, 0)
		if errors.Is(err, unix.EBADF) { // closed since
			continue
		}
		must(d.t, err)
		err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 2<<20)
		must(d.t, unix.Close(fd))
		if !errors.Is(err, unix.ENOTSOCK) {
			must(d.t, err)
		}
	}
}

// exerciseNDND puts an ndnd on either side of the node, and runs ping, put and cat.
func (n transit) exerciseNDND(mtu string, object []byte, onHost ...*ndnd) {
	consumer, producer := startNDND(n.t, n.down.far.Namespace, mtu), startNDND(n.t, n.up.far.Namespace, mtu)
	consumer.routeTo(n.down.nearIP)
	producer.tool(nil, "pingserver", "/object/host")
	producer.tool(object, "put", "/object/file")
	producer.awaitRoute("/object/host")
	producer.awaitRoute("/object/file")

	// A busy machine may leave the last pings in flight when the tool ends.
	out := consumer.output("ping", "/object/host", "-c", "5", "-i", "200")
	if !strings.Contains(out, "content from") || strings.Contains(out, "nack from") || strings.Contains(out, "timeout from") {
		n.t.Errorf("ndnd ping:\n%s", out)
	}
	n.t.Log(out)
	// The pings have made every face.
	for _, d := range append(onHost, consumer, producer) {
		d.widenBuffers()
	}
	n.fetchTwice(object, func() []byte { return []byte(consumer.output("cat", "/object/file")) })
}

func TestNDNDThroughARouter(t *testing.T) {
	testenv.NDND(t)
	_, object := newObject(t)
	eachTransit(t, func(_ *testing.T, n transit, mtu string) {
		n.runAsRouter()
		n.exerciseNDND(mtu, object)
	})
}

func TestNDNDBehindAFrontCache(t *testing.T) {
	testenv.NDND(t)
	_, object := newObject(t)
	eachTransit(t, func(t *testing.T, n transit, mtu string) {
		forwarder := startNDND(t, n.ns, mtu)
		forwarder.routeTo(n.up.farIP)
		n.runInFront()
		n.exerciseNDND(mtu, object, forwarder)
	})
}

// The steps of docs/front-cache.md: the default policy, and a file published on the host.
func TestNDNDFirstHit(t *testing.T) {
	testenv.NDND(t)
	n := newNode(t)
	l := n.link()
	server, client := startNDND(t, n.ns, "1420"), startNDND(t, l.far.Namespace, "1420")
	n.runFront([]*link{l}, "--policy", "utility")
	const text = "hello\n"
	server.tool([]byte(text), "put", "/object/hello")
	server.awaitRoute("/object/hello")
	client.routeTo(l.nearIP)
	for range 2 {
		if got := client.output("cat", "/object/hello"); got != text {
			t.Fatalf("ndnd cat printed %q, want %q", got, text)
		}
	}
	if hits := n.status().Total.Hits; hits == 0 {
		t.Error("the second fetch had no hit")
	}
	t.Log(n.ask("status").stdout)
}
