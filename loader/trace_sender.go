package loader

import (
	"encoding/binary"
	"net"
	"net/netip"

	"github.com/utilcache/utilcache/internal/base/headers"
)

// sender reads the source out of an untagged frame's headers, which outlast reassembly:
// an IP address with its port if the frame has one, or else a MAC address.
func sender(frame []byte) string {
	if len(frame) < headers.Ethernet {
		return ""
	}
	d, isUDP := headers.ParseUDP(frame)
	switch addr, isIP := netip.AddrFromSlice(d.Src); {
	case !isIP:
		return net.HardwareAddr(frame[6:12]).String()
	case !isUDP || d.Offset != 0:
		return addr.String()
	default:
		return netip.AddrPortFrom(addr, binary.BigEndian.Uint16(d.Payload)).String()
	}
}
