package pathmtu

import (
	"encoding/binary"
	"net/netip"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// route is what a route's netlink message says of MTUs. It is read in place,
// since a host may have a million routes and few of them have an MTU.
type route struct {
	prefix   netip.Prefix
	table    uint32
	mtu      int // 0 if it has none
	device   int
	nextHops []byte // of a multipath route
}

func eachAttr(b []byte, f func(kind uint16, value []byte)) {
	for len(b) >= unix.SizeofRtAttr {
		size := int(binary.NativeEndian.Uint16(b))
		if size < unix.SizeofRtAttr || size > len(b) {
			return
		}
		f(binary.NativeEndian.Uint16(b[2:])&nl.NLA_TYPE_MASK, b[unix.SizeofRtAttr:size])
		b = b[min((size+3)&^3, len(b)):]
	}
}

func number(value []byte) uint32 {
	if len(value) < 4 {
		return 0
	}
	return binary.NativeEndian.Uint32(value)
}

// parseRoute reports false for all but unicast routes of IPv4 and IPv6.
func parseRoute(message []byte) (r route, ok bool) {
	if len(message) < unix.SizeofRtMsg {
		return r, false
	}
	header, addr := nl.DeserializeRtMsg(message), netip.IPv4Unspecified()
	if header.Family == unix.AF_INET6 {
		addr = netip.IPv6Unspecified()
	} else if header.Family != unix.AF_INET {
		return r, false
	}
	eachAttr(message[unix.SizeofRtMsg:], func(kind uint16, value []byte) {
		switch kind {
		case unix.RTA_DST:
			addr, _ = netip.AddrFromSlice(value)
		case unix.RTA_TABLE:
			r.table = number(value)
		case unix.RTA_OIF:
			r.device = int(number(value))
		case unix.RTA_MULTIPATH:
			r.nextHops = value
		case unix.RTA_METRICS:
			eachAttr(value, func(metric uint16, value []byte) {
				if metric == unix.RTAX_MTU {
					r.mtu = int(number(value))
				}
			})
		}
	})
	r.prefix = netip.PrefixFrom(addr, int(header.Dst_len))
	return r, header.Type == unix.RTN_UNICAST && r.prefix.IsValid()
}

// leavesBy reports whether the route may use a device. One that names only a next hop object may use any.
func (r route) leavesBy(device int) bool {
	for hop := r.nextHops; len(hop) >= unix.SizeofRtNexthop; {
		if int(number(hop[4:])) == device {
			return true
		}
		hop = hop[min(max(int(binary.NativeEndian.Uint16(hop)), unix.SizeofRtNexthop), len(hop)):]
	}
	return r.device == device || r.device == 0 && r.nextHops == nil
}
