package agent

import (
	"bytes"
	"log/slog"
	"sync/atomic"
	"testing"

	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"

	"github.com/utilcache/utilcache/internal/base/netdev"
	"github.com/utilcache/utilcache/internal/node/attach"
	"github.com/utilcache/utilcache/internal/testenv"
	"github.com/utilcache/utilcache/loader"
)

// passFor has the line's upstream veth pass for a NIC. The agent follows it no more until it is reloaded.
func (l *line) passFor(a *Agent, nic netdev.Driver) {
	a.faceLoop.stop()
	a.host.readDriver = func(tool *ethtool.Ethtool, link *netlink.LinkAttrs, features uint64) netdev.Driver {
		if link.Index == l.up.Index {
			return nic
		}
		return netdev.ReadDriver(tool, link, features)
	}
}

func TestADriversLimitsNarrowXmit(t *testing.T) {
	const takes = netdev.TakesRedirects
	for _, c := range []struct {
		netdev.Driver
		override string
		want     loader.XDPXmit
	}{
		{netdev.Driver{Name: "mlx5_core", Features: takes, Channels: 4, OnlineCPUs: 5}, "", loader.XmitTX},
		{netdev.Driver{Name: "i40e", Features: takes, Channels: 4, OnlineCPUs: 5}, "", loader.XmitTX},
		{netdev.Driver{Name: "i40e", Features: takes, Channels: 4, OnlineCPUs: 5}, "redirect", loader.XmitRedirect},
		{netdev.Driver{Name: "mlx5_core", Features: takes, Channels: 4, OnlineCPUs: 4}, "", loader.XmitRedirect},
		{netdev.Driver{Name: "mlx5_core", Features: takes, MTU: netdev.OneBufferMTU() + 1, StridingRQ: true}, "redirect", loader.XmitNone},
	} {
		if got := xmit(attach.Native, c.override, "device", c.Driver); got != c.want {
			t.Errorf("%+v: got %s", c, xmitNames[got])
		}
	}
}

// onLog is a log that hands each line to a function.
type onLog func(line []byte)

func (f onLog) Write(line []byte) (int, error) { f(line); return len(line), nil }

func TestALinkThatAttachingResetsIsAwaited(t *testing.T) {
	t.Parallel()
	l := newLine(t)
	peer, link := l.producer.Namespace.Netlink(), &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: l.producer.Index}}
	var armed, awaited atomic.Bool
	l.logger = slog.New(slog.NewTextHandler(onLog(func(line []byte) {
		if bytes.Contains(line, []byte("msg=attached interface=up")) && armed.Load() {
			must(t, peer.LinkSetDown(link))
		} else if bytes.Contains(line, []byte("waiting for the carrier")) {
			awaited.Store(true)
			must(t, peer.LinkSetUp(link))
		}
	}), nil))
	a := l.start(testenv.BPFFS(t))
	l.passFor(a, netdev.Driver{Name: "ixgbe"})
	armed.Store(true)
	must(t, a.Reload(l.config))
	s, err := a.Status()
	must(t, err)
	if !awaited.Load() || !s.Faces[1].Up {
		t.Fatalf("the reload returned with %+v; it waited: %v", s.Faces[1], awaited.Load())
	}
	l.miss("/a", 0)
	l.hit("/a")
}
