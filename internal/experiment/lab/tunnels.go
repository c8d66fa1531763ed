package lab

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/netlab"
)

const (
	vxlanPort = 4789
	// leastMTU holds a small content's Data, and its link-layer fields. Larger Data goes in fragments.
	leastMTU = overhead + 64
)

// Tunnels tell one host how to reach the others.
type Tunnels struct {
	Peers []Peer // by machine; its own is empty
	// FirstVNI is that of link 0. Each network has its own range, so that neither a stray
	// frame nor an interface that the kernel has yet to remove can be in its way.
	FirstVNI int
}

// Peer is the way to another host.
type Peer struct {
	Remote netip.AddrPort
	MTU    int // inside the tunnel
}

// narrowest returns the MTU that every link of this host has.
func (t Tunnels) narrowest() int {
	least := mtu
	for _, peer := range t.Peers {
		least = min(least, cmp.Or(peer.MTU, mtu))
	}
	return least
}

// levelMTUs gives every link the narrowest path's MTU, so that producers know which Data only just fits.
func levelMTUs(hosts []Tunnels) {
	least := mtu
	for _, t := range hosts {
		least = min(least, t.narrowest())
	}
	for i := range hosts {
		hosts[i].Peers = slices.Clone(hosts[i].Peers)
		for j := range hosts[i].Peers {
			hosts[i].Peers[j].MTU = least
		}
	}
}

// overhead is what IP, UDP, VXLAN and the inner Ethernet header add to an MTU.
func (p Peer) overhead() int {
	if p.Remote.Addr().Is4() {
		return 50
	}
	return 70
}

// open makes this host's end of a link.
func (t Tunnels) open(end netlab.End, peer, link int) (*netlab.Interface, error) {
	made, err := netlab.VXLAN(end, t.Peers[peer].Remote, t.FirstVNI+link, t.Peers[peer].MTU)
	if errors.Is(err, unix.EADDRINUSE) {
		err = fmt.Errorf("%w; set utilcache_vxlan_port in the inventory to a free one", err)
	}
	return made, err
}

// addresses are those at which a host might be reached.
type addresses struct {
	chosen netip.Addr     // by the inventory, if valid
	login  netip.Addr     // where SSH arrived, if valid
	own    []netip.Prefix // of its interfaces
}

func ownAddresses() (own []netip.Prefix, err error) {
	interfaces, err := net.Interfaces()
	for _, iface := range interfaces {
		addrs, _ := iface.Addrs() // it may be gone
		for _, addr := range addrs {
			if p, err := netip.ParsePrefix(addr.String()); err == nil && p.Addr().IsGlobalUnicast() && iface.Flags&net.FlagUp != 0 {
				own = append(own, p)
			}
		}
	}
	return own, err
}

// seenFrom returns the addresses that another host should try, the best first. One on a network
// of its own comes before one that it must route to. One that it has too is behind a NAT.
func (a addresses) seenFrom(other addresses) []netip.Addr {
	if a.chosen.IsValid() {
		return []netip.Addr{a.chosen}
	}
	var near, far []netip.Addr
	for _, p := range append([]netip.Prefix{netip.PrefixFrom(a.login, 0)}, a.own...) {
		switch addr := p.Addr(); {
		case !addr.IsGlobalUnicast(), slices.ContainsFunc(other.own, func(own netip.Prefix) bool { return own.Addr() == addr }):
		case slices.ContainsFunc(other.own, func(own netip.Prefix) bool { return own.Contains(addr) }):
			near = append(near, addr)
		default:
			far = append(far, addr)
		}
	}
	return append(near, far...)
}

// meet returns the addresses at which two hosts reach each other. A VXLAN
// interface listens only in the family in which it sends, so they share one.
func meet(a, b addresses) (atA, atB netip.Addr, ok bool) {
	for _, atA := range a.seenFrom(b) {
		for _, atB := range b.seenFrom(a) {
			if atA.Is4() == atB.Is4() {
				return atA, atB, true
			}
		}
	}
	return atA, atB, false
}
