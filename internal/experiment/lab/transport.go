package lab

import (
	"net"
	"net/netip"

	"github.com/utilcache/utilcache/internal/experiment/topology"
	"github.com/utilcache/utilcache/ndn"
)

// Transport is what carries NDN on the links.
type Transport string

// The transports, named as in a face URI.
const (
	Ethernet Transport = "ether"
	UDP      Transport = "udp"
)

// Over UDP each link is a /24 of 10.0.0.0/8.
const subnetBits, maxUDPLinks = 24, 1 << 16

// room returns the largest packet that fits an MTU.
func (t Transport) room(mtu int) int {
	const ipv4Header, udpHeader = 20, 8
	if t == UDP {
		return mtu - ipv4Header - udpHeader
	}
	return mtu
}

// endpoint is a node's end of a link over UDP. Link 3 has 10.0.3.1 at its first node, and 10.0.3.2 at its second.
func endpoint(t *topology.Topology, link, node int) netip.AddrPort {
	addr := [4]byte{10, byte(link >> 8), byte(link), 1}
	if node == t.Links[link].B {
		addr[3] = 2
	}
	return netip.AddrPortFrom(netip.AddrFrom4(addr), ndn.UDPPort)
}

// macOf lets both ends of a link know each other from the start, on whichever hosts they are.
func macOf(addr netip.Addr) net.HardwareAddr {
	const local = 0x02
	return append(net.HardwareAddr{local, 0}, addr.AsSlice()...)
}
