package tests

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"slices"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// runFront starts a front cache with no config, and waits until it serves. It
// stores all that it may, unless flags name another policy.
func (n *node) runFront(links []*link, flags ...string) {
	n.t.Helper()
	args := []string{"run", "--state-dir", n.stateDir, "--metrics", metricsAddr}
	if !slices.Contains(flags, "--policy") {
		args = append(args, "--policy", "lce-lru")
	}
	if n.binary == binary && !slices.Contains(flags, "--xdp") { // the first release has no such flag, and XDP by default
		args = append(args, "--xdp", "native")
	}
	for _, l := range links {
		args = append(args, "--interface", l.near.Name)
	}
	n.agent = start(n.t, n.ns, exec.Command(n.binary, append(args, flags...)...))
	n.t.Cleanup(func() {
		if n.t.Failed() {
			n.t.Logf("log:\n%s\nstatus: %v", &n.agent.stderr, n.ask("status"))
		}
	})
	n.agent.await(func() error { _, err := n.scrape(); return err })
}

// neighbour is a peer of the host's forwarder, whose part the test plays too.
type neighbour struct {
	*peer
	forwarder *peer // the forwarder's face to the peer
}

// neighbour has a socket at each end of l, so the two share all but a port with others on it.
func (l *link) neighbour() neighbour {
	l.t.Helper()
	near, far := netip.AddrPortFrom(l.nearIP, ndnPort), netip.AddrPortFrom(l.farIP, uint16(ndnPort+l.peers))
	l.peers++
	return neighbour{connectedPeer(l.reversed(), far, near), connectedPeer(l, near, far)}
}

// connectedPeer is a face as NFD and ndnd make them, at the near end of l.
func connectedPeer(l *link, local, remote netip.AddrPort) *peer {
	l.t.Helper()
	dialer := net.Dialer{LocalAddr: net.UDPAddrFromAddrPort(local), Control: shareAddress}
	var conn net.Conn
	must(l.t, l.near.Namespace.Do(func() (err error) {
		conn, err = dialer.DialContext(l.t.Context(), "udp", remote.String())
		return err
	}))
	p := &peer{t: l.t, link: l, uri: local.String(), write: conn.Write}
	p.listen(conn, func(packet []byte) []byte { return packet })
	return p
}

func shareAddress(_, _ string, conn syscall.RawConn) (err error) {
	controlErr := conn.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEADDR, 1) })
	return errors.Join(controlErr, err)
}

// localCost is what the tests' front caches count for Data made on the host.
const localCost = 7

// frontCache runs one on a single link, with a neighbour that is still a stranger.
func frontCache(t *testing.T, version int, flags ...string) (*node, *link, neighbour) {
	t.Helper()
	n := newNode(t)
	l := n.linkOverIP(version)
	n.runFront([]*link{l}, append(flags, "--local-cost", fmt.Sprint(localCost))...)
	return n, l, l.neighbour()
}

// passUp requires that a packet reaches the forwarder's socket as it was sent.
func (c neighbour) passUp(packet []byte) {
	c.t.Helper()
	c.forward(c.forwarder, packet)
}

// fetchFromHost has a miss answered by the forwarder, with Data of its own.
func (c neighbour) fetchFromHost(name string, size int) []byte {
	c.t.Helper()
	return c.fetchLocal(c.forwarder, name, size)
}
