package loader

import (
	"encoding/binary"
	"net"
	"net/netip"

	"golang.org/x/sys/unix"
)

// sender reads the source out of an untagged frame's headers, which outlast reassembly:
// an IP address with its port if the frame has one, or else a MAC address.
func sender(frame []byte) string {
	const ethernet, ip4, ip6, ip6Fragment = 14, 20, 40, 8
	if len(frame) < ethernet {
		return ""
	}
	var addr netip.Addr
	var udp int
	wire, ip, offset := binary.BigEndian, frame[ethernet:], uint16(0)
	switch kind := wire.Uint16(frame[12:]); {
	case kind == unix.ETH_P_IP && len(ip) >= ip4:
		addr, udp, offset = netip.AddrFrom4([4]byte(ip[12:])), 4*int(ip[0]&0xf), wire.Uint16(ip[6:])&0x1fff
	case kind == unix.ETH_P_IPV6 && len(ip) >= ip6+ip6Fragment:
		addr, udp = netip.AddrFrom16([16]byte(ip[8:])), ip6
		if ip[6] == unix.IPPROTO_FRAGMENT {
			udp, offset = ip6+ip6Fragment, wire.Uint16(ip[ip6+2:])>>3
		}
	default:
		return net.HardwareAddr(frame[6:12]).String()
	}
	if offset != 0 || udp < ip4 || len(ip) < udp+2 {
		return addr.String()
	}
	return netip.AddrPortFrom(addr, wire.Uint16(ip[udp:])).String()
}
