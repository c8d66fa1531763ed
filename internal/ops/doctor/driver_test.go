package doctor

import (
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/utilcache/utilcache/internal/base/netdev"
	"github.com/utilcache/utilcache/internal/node/attach"
)

func TestFindingsOnDrivers(t *testing.T) {
	const all = netdev.Native | netdev.Redirects | netdev.TakesRedirects | netdev.MultiBuffer
	fourChannels := netdev.Driver{Name: "mlx5_core", Features: all, Channels: 4, MaxChannels: 63, OnlineCPUs: 16}
	jumbo := netdev.Driver{Name: "mlx5_core", Features: all, MTU: netdev.OneBufferMTU() + 1, StridingRQ: true}
	allChannels := netdev.Driver{Name: "ena", Channels: 8, MaxChannels: 8}
	for _, c := range []struct {
		nic        netdev.Driver
		mode       attach.Mode
		want, says string // each finding's level and check; a part of their text
	}{
		{fourChannels, "", "ok xdp, note redirect, note reset", "ethtool -L eth0 combined 16"},
		{fourChannels, attach.Off, "ok xdp", "turned off"},
		{jumbo, "", "warning xdp", "rx_striding_rq off"},
		{jumbo, attach.Native, "warning xdp, note reset", "empty linear part"},
		{allChannels, "", "warning xdp", "ethtool -L eth0 combined 4"},
		{allChannels, attach.Native, "error xdp, note reset", "at most 4 of its 8 channels"},
		{allChannels, attach.Off, "ok xdp", "turned off"},
		{netdev.Driver{Name: "gve", Features: netdev.Native, Channels: 4, MaxChannels: 4}, "", "warning xdp", "rx 2 tx 2"},
		{netdev.Driver{Name: "gve", Channels: 4, MaxChannels: 4}, "", "note xdp", "has no native XDP"},
		{netdev.Driver{Name: "ixgbe", Features: netdev.Native, PossibleCPUs: 192}, "", "warning xdp", "128 possible CPUs"},
		{netdev.Driver{Name: "bnxt_en", Features: all}, "", "ok xdp, note reset", "drops the link"},
		{netdev.Driver{Name: "virtio_net", Features: all}, "", "ok xdp", "has native XDP"},
	} {
		c.nic.Interface = "eth0"
		d := &device{LinkAttrs: &netlink.LinkAttrs{Name: "eth0", Index: 1 << 30}, kind: "device", driver: c.nic.Name, nic: c.nic, xdp: c.nic.Features, xdpKnown: true}
		u := use{mode: c.mode}
		findings := append([]Finding{u.driverMode(d)}, u.driverLimits(d)...)
		var got []string
		for _, f := range findings {
			got = append(got, string(f.Level)+" "+f.Check)
		}
		if strings.Join(got, ", ") != c.want || !slices.ContainsFunc(findings, func(f Finding) bool { return strings.Contains(f.Message+f.Fix, c.says) }) {
			t.Errorf("%s in mode %q: want %s with %q, got %+v", c.nic.Name, c.mode, c.want, c.says, findings)
		}
	}
}

func TestAQueuesLimitIsToldFromAFlows(t *testing.T) {
	for limits, want := range map[[2]int]string{
		{0, 0}:          "it has none",
		{60000, 0}:      "holds 60000 bytes; a hit heeds the one that XPS",
		{15140000, 100}: "holds 15140000 bytes, and 100 packets of one flow;",
	} {
		if got := describeQueue(limits[0], limits[1]); !strings.Contains(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
