package agent

import (
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/utilcache/utilcache/internal/base/netdev"
	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/internal/node/attach"
	"github.com/utilcache/utilcache/internal/testenv"
	"github.com/utilcache/utilcache/loader"
)

func device(i *netlab.Interface) netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: i.Index, Name: i.Name}}
}

func TestFacesFollowTheHost(t *testing.T) {
	l, dir := newLine(t), testenv.BPFFS(t)
	l.config.Faces = append(l.config.Faces, Face{Name: "far", Interface: "up", Remote: "udp4://203.0.113.9"})
	a := l.start(dir)
	l.await(a, "a neighbour up and a stranger down", func(s Status) bool {
		wan := s.Faces[1]
		return wan.Up && wan.NextHop == l.producer.MAC.String() && wan.Local == "udp4://198.51.100.1:6363" && !s.Faces[2].Up
	})

	must(t, l.ns.Netlink().RouteAdd(&netlink.Route{Gw: net.IP{198, 51, 100, 2}}))
	l.await(a, "the gateway as next hop", func(s Status) bool { return s.Faces[2].NextHop == l.producer.MAC.String() })

	// With its entry flushed, the node must ask again of its own accord.
	moved := net.HardwareAddr{2, 0, 0, 0, 0, 9}
	must(t, l.producer.Namespace.Netlink().LinkSetHardwareAddr(device(l.producer), moved))
	must(t, l.ns.Netlink().NeighDel(&netlink.Neigh{LinkIndex: l.up.Index, IP: net.IP{198, 51, 100, 2}}))
	l.await(a, "the new MAC address", func(s Status) bool { return s.Faces[1].NextHop == moved.String() })
	l.miss("/a", 0)

	must(t, l.ns.Netlink().LinkSetMTU(device(l.up), 1400))
	must(t, l.consumer.Namespace.Netlink().LinkSetDown(device(l.consumer)))
	l.await(a, "the MTU and a lost carrier, as pinned", func(Status) bool {
		s, err := ReadStatus(dir)
		must(t, err)
		return s.Faces[1].MTU == 1400 && !s.Faces[0].Up
	})
}

func TestIPv6Faces(t *testing.T) {
	l := newLineOn(t, "2001:db8::", "fe80::")
	// The interface has a link-local address of the kernel's making too, and either may be preferred.
	l.config.Faces[1].Remote, l.config.Faces[1].Local = "udp6://[fe80::2%up]", "udp6://[fe80::1]"
	l.config.Faces = append(l.config.Faces, Face{Name: "far", Interface: "down", Remote: "udp6://[3fff::9]"})
	a := l.start("")
	l.await(a, "both neighbours discovered", func(s Status) bool {
		app, wan := s.Faces[0], s.Faces[1]
		return app.NextHop == l.consumer.MAC.String() && app.Local == "udp6://[2001:db8::1]:6363" &&
			wan.NextHop == l.producer.MAC.String() && wan.Local == "udp6://[fe80::1]:6363" && !s.Faces[2].Up
	})
	l.miss("/a", 0)
	l.hit("/a")
	must(t, l.ns.Netlink().RouteAdd(&netlink.Route{Gw: net.ParseIP("2001:db8::2")}))
	l.await(a, "the gateway as next hop", func(s Status) bool { return s.Faces[2].NextHop == l.consumer.MAC.String() })
}

func TestFaceMTU(t *testing.T) {
	l := newLine(t)
	l.config.Faces[0].MTU, l.config.Faces[1].MTU = 1280, 9000
	l.await(l.start(""), "the lesser of each pair of MTUs", func(s Status) bool { return s.Faces[0].MTU == 1280 && s.Faces[1].MTU == 1500 })
}

func TestStrippedTagsAreLeftToTC(t *testing.T) {
	l := newLine(t)
	var log strings.Builder
	l.logger = slog.New(slog.NewTextHandler(&log, nil))
	l.config.Datapath.XDP = attach.Generic
	l.config.Faces = append(l.config.Faces, Face{Name: "tagged", Interface: "down", VLAN: 5})
	a := l.start("")
	l.await(a, "one interface left to TC", func(s Status) bool {
		return s.Faces[0].XDPXmit == "none" && s.Faces[1].XDPXmit == "generic" && s.Faces[2].VLAN == 5
	})
	l.miss("/a", 0)
	must(t, a.host.ethtool.Change("down", map[string]bool{"rx-vlan-hw-parse": false}))
	l.await(a, "XDP back at work", func(s Status) bool { return s.Faces[0].XDPXmit == "generic" })
	must(t, a.Close())
	if strings.Count(log.String(), "ethtool -K down rxvlan off") != 1 {
		t.Errorf("the log should give the remedy once:\n%s", &log)
	}
}

// Not every kernel has 802.1Q devices, so the interface up stands in for one above down.
func TestVLANFaceFollowsItsDevice(t *testing.T) {
	l := newLine(t)
	a := &Agent{}
	must(t, l.ns.Do(func() (err error) { a.host, err = openHost(); return err }))
	defer a.host.close()
	defer a.host.stopWatching()
	entry := netlink.Neigh{LinkIndex: l.up.Index, IP: net.IP{198, 51, 100, 2}, HardwareAddr: l.producer.MAC, State: netlink.NUD_PERMANENT}
	must(t, l.ns.Netlink().NeighAdd(&entry))
	lookUp := func(f loader.Face) face {
		f.Ifindex = l.down.Index
		got, err := a.lookUp(face{Face: f, ownAddress: true, mode: attach.Generic}, round{vlans: map[int]map[uint16]int{l.down.Index: {5: l.up.Index}}, surveys: map[int]survey{}})
		must(t, err)
		return got
	}
	if f := lookUp(loader.Face{}); f.XDP != loader.XmitNone {
		t.Errorf("an untagged face below a VLAN device: %+v", f)
	}
	f := lookUp(loader.Face{VLAN: 5, Remote: netip.MustParseAddrPort("198.51.100.2:6363")})
	if f.Ifindex != l.down.Index || f.Local.Addr().String() != "198.51.100.1" || !slices.Equal(f.LocalMAC, l.up.MAC) || !slices.Equal(f.RemoteMAC, l.producer.MAC) {
		t.Errorf("a UDP face on the VLAN: %+v", f)
	}
}

func TestPermanentNeighbourStays(t *testing.T) {
	l := newLine(t)
	entry := netlink.Neigh{LinkIndex: l.up.Index, IP: net.IP{198, 51, 100, 2}, HardwareAddr: l.producer.MAC, State: netlink.NUD_PERMANENT}
	must(t, l.ns.Netlink().NeighAdd(&entry))
	l.start("")
	l.miss("/a", 0)
	entries, err := l.ns.Netlink().NeighList(l.up.Index, netlink.FAMILY_V4)
	must(t, err)
	if !slices.ContainsFunc(entries, func(n netlink.Neigh) bool { return n.IP.Equal(entry.IP) && n.State == netlink.NUD_PERMANENT }) {
		t.Errorf("the table holds %+v", entries)
	}
}

func TestXmitModeFollowsThePeer(t *testing.T) {
	l := newLine(t)
	a := l.start("")
	withGRO := "redirect"
	if a.host.netdev == nil {
		withGRO = "none"
	}
	for i, gro := range []bool{false, true, false} {
		must(t, l.producer.SetGRO(gro))
		want := map[bool]string{false: "none", true: withGRO}[gro]
		l.await(a, "transmit mode "+want, func(s Status) bool { return s.Faces[1].XDPXmit == want })
		l.miss("/"+string(rune('a'+i)), 0)
	}
}

func TestGenericXDPAndClsactServe(t *testing.T) {
	l := newLine(t)
	l.config.Datapath = Datapath{XDP: attach.Generic, TC: attach.Clsact}
	dir := testenv.BPFFS(t)
	must(t, l.start(dir).Leave())
	l.await(l.start(dir), "the modes asked for", func(s Status) bool {
		return s.Interfaces[0].XDP == attach.Generic && s.Interfaces[0].TC == attach.Clsact && s.Faces[0].XDPXmit == "generic"
	})
	l.miss("/a", 0)
	l.hit("/a")
}

func TestXmitMode(t *testing.T) {
	for _, tc := range []struct {
		mode               attach.Mode
		override, linkType string
		takesRedirects     bool
		want               loader.XDPXmit
	}{
		{attach.Native, "", "device", true, loader.XmitRedirect},
		{attach.Native, "", "device", false, loader.XmitTX},
		{attach.Native, "", "veth", false, loader.XmitNone},
		{attach.Native, "redirect", "veth", false, loader.XmitRedirect},
		{attach.Native, "tx", "device", true, loader.XmitTX},
		{attach.Generic, "redirect", "veth", true, loader.XmitGeneric},
		{attach.Generic, "none", "veth", false, loader.XmitNone},
		{attach.Off, "redirect", "device", true, loader.XmitNone},
		{attach.Native, "", "bond", true, loader.XmitNone},
		{"", "redirect", "device", true, loader.XmitNone},
	} {
		var driver netdev.Driver
		if tc.takesRedirects {
			driver.Features = netdev.TakesRedirects
		}
		if got := xmit(tc.mode, tc.override, tc.linkType, driver); got != tc.want {
			t.Errorf("%+v: got %s", tc, xmitNames[got])
		}
	}
}
