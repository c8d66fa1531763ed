package agent

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/netdev"
)

// survey is one look at an interface, shared by its faces.
type survey struct {
	link       netlink.Link
	driver     netdev.Driver
	hidesTags  bool // from XDP, and tagged frames are expected
	udp        bool // whether the rest was looked up, as UDP faces need
	addrs      []netlink.Addr
	neighbours []netlink.Neigh
}

func (h *host) survey(ifindex int, udp, tagged bool) (s survey, err error) {
	if s.link, err = h.LinkByIndex(ifindex); err != nil {
		return s, err
	}
	features, _ := h.netdev.Features(ifindex)
	s.driver = h.readDriver(h.ethtool, s.link.Attrs(), features)
	s.hidesTags = tagged && h.stripsTags(s.link.Attrs().Name)
	if s.udp = udp; !udp {
		return s, nil
	}
	// A dump is interrupted by a change, whose event brings another survey.
	if s.addrs, err = h.AddrList(s.link, netlink.FAMILY_ALL); err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return s, fmt.Errorf("list addresses: %w", err)
	}
	if s.neighbours, err = h.NeighList(ifindex, netlink.FAMILY_ALL); err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return s, fmt.Errorf("list neighbours: %w", err)
	}
	return s, nil
}

// path asks the routing tables how remote is reached by an interface. The next
// hop is nil if there is no route, and the MTU 0 if the route has none.
func (h *host) path(s survey, remote, source netip.Addr) (nextHop net.IP, mtu int) {
	route, ok := h.routeTo(remote, source, s.link.Attrs().Index)
	if via, isVia := route.Via.(*netlink.Via); isVia { // an IPv4 route by an IPv6 gateway
		return via.Addr, route.MTU
	} else if ok && route.Gw == nil {
		return remote.AsSlice(), route.MTU
	}
	return route.Gw, route.MTU
}

// neighbour returns an address's entry, or an empty one.
func (s survey) neighbour(addr net.IP) netlink.Neigh {
	if i := slices.IndexFunc(s.neighbours, func(n netlink.Neigh) bool { return n.IP.Equal(addr) }); i >= 0 {
		return s.neighbours[i]
	}
	return netlink.Neigh{}
}

// cannotSolicit reports whether the kernel needs provoke to ask for a next hop.
func (s survey) cannotSolicit(nextHop net.IP) bool {
	return nextHop.To4() == nil && !slices.ContainsFunc(s.addrs, isLinkLocal6)
}

// resolve returns a next hop's MAC address, or nil while it is unknown.
//
// The datapath's packets bypass the neighbour table, which would never learn
// that the entry is in use. So resolve says so, and the kernel does ARP or neighbour discovery.
func (h *host) resolve(s survey, nextHop net.IP) (net.HardwareAddr, error) {
	entry := s.neighbour(nextHop)
	var err error
	// No other state needs it, and a permanent entry would cease to be one.
	if entry.State == netlink.NUD_NONE || entry.State&(netlink.NUD_STALE|netlink.NUD_FAILED) != 0 {
		use := netlink.Neigh{LinkIndex: s.link.Attrs().Index, IP: nextHop, Flags: netlink.NTF_USE}
		err = h.NeighSet(&use)
		if s.cannotSolicit(nextHop) {
			h.provoke(use.LinkIndex, nextHop)
		}
		if err != nil {
			err = fmt.Errorf("resolve %s: %w", nextHop, err)
		}
	}
	if len(entry.HardwareAddr) != 6 {
		return nil, err
	}
	return entry.HardwareAddr, err
}

func isLinkLocal6(a netlink.Addr) bool { return a.IP.To4() == nil && a.IP.IsLinkLocalUnicast() }

// provoke sends an empty datagram to a next hop's discard port. On an interface
// with no link-local address, the kernel solicits a neighbour only when it has
// a waiting packet to take the source from. A failure leaves the face down.
func (h *host) provoke(ifindex int, nextHop net.IP) {
	const discard = 9
	via := unix.PktInfo6(&unix.Inet6Pktinfo{Ifindex: uint32(ifindex)})
	_ = unix.Sendmsg(h.udp6, nil, via, &unix.SockaddrInet6{Addr: [16]byte(nextHop), Port: discard}, unix.MSG_DONTWAIT)
}
