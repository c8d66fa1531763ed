// Package headers writes and reads the Ethernet, IP and UDP headers around an NDN
// packet. The load generator frames every packet with it, so it writes in
// place and does without gopacket's layers.
package headers

import (
	"cmp"
	"encoding/binary"
	"math/bits"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/ndn"
)

// Sizes in bytes.
const (
	Ethernet     = 14
	IPv4         = 20
	IPv6         = 40
	IPv6Fragment = 8
	UDP          = 8
	MinFrame     = 60
)

var wire = binary.BigEndian

// End is one end of a link. UDP is zero for NDN over Ethernet.
type End struct {
	MAC [6]byte
	UDP netip.AddrPort
}

// Len is that of all the headers from or to an address, which is zero for Ethernet.
func Len(ip netip.Addr) int {
	switch {
	case ip.Is4():
		return Ethernet + IPv4 + UDP
	case ip.Is6():
		return Ethernet + IPv6 + UDP
	}
	return Ethernet
}

// Template writes the headers over buf, with zeros for the lengths and checksums.
func Template(buf []byte, from, to *End) []byte {
	const dontFragment, hopLimit = 0x4000, 64
	size := Len(from.UDP.Addr())
	h := slices.Grow(buf[:0], size)[:size]
	*(*[6]byte)(h), *(*[6]byte)(h[6:]) = to.MAC, from.MAC
	switch ip := h[Ethernet:]; size {
	case Ethernet:
		wire.PutUint16(h[12:], ndn.EtherType)
		return h
	case Ethernet + IPv4 + UDP:
		wire.PutUint16(h[12:], unix.ETH_P_IP)
		wire.PutUint64(ip, 0x45<<56|dontFragment)
		wire.PutUint32(ip[8:], hopLimit<<24|unix.IPPROTO_UDP<<16)
		*(*[4]byte)(ip[12:]), *(*[4]byte)(ip[16:]) = from.UDP.Addr().As4(), to.UDP.Addr().As4()
	default:
		wire.PutUint16(h[12:], unix.ETH_P_IPV6)
		wire.PutUint64(ip, 6<<60|unix.IPPROTO_UDP<<8|hopLimit)
		*(*[16]byte)(ip[8:]), *(*[16]byte)(ip[24:]) = from.UDP.Addr().As16(), to.UDP.Addr().As16()
	}
	wire.PutUint64(h[size-UDP:], uint64(from.UDP.Port())<<48|uint64(to.UDP.Port())<<32)
	return h
}

// Frame writes a whole frame over buf, padded to MinFrame. It allocates only if buf is too small.
func Frame(buf []byte, from, to *End, packet []byte) []byte {
	frame := append(Template(buf, from, to), packet...)
	if header := len(frame) - len(packet); header > Ethernet {
		ip, udp := frame[Ethernet:], frame[header-UDP:]
		length := uint16(len(udp))
		summed := ip[8:] // both addresses, and the datagram that follows them
		if from.UDP.Addr().Is4() {
			wire.PutUint16(ip[2:], IPv4+length)
			wire.PutUint16(ip[10:], ^Sum(0, ip[:IPv4]))
			summed = ip[12:]
		} else {
			wire.PutUint16(ip[4:], length)
		}
		wire.PutUint16(udp[4:], length)
		wire.PutUint16(udp[6:], nonzero(^Sum(unix.IPPROTO_UDP+length, summed)))
	}
	if len(frame) < MinFrame {
		return append(frame, make([]byte, MinFrame-len(frame))...)
	}
	return frame
}

// nonzero writes a UDP checksum as it is sent: zero would mean none.
func nonzero(check uint16) uint16 { return cmp.Or(check, 0xffff) }

// WireSum is Sum as the datapath keeps one: a word whose bytes are in the order of the wire.
func WireSum(b []byte) uint16 {
	var word [2]byte
	wire.PutUint16(word[:], Sum(0, b))
	return binary.NativeEndian.Uint16(word[:])
}

// Sum adds b to start in one's complement, as the Internet checksum does.
func Sum(start uint16, b []byte) uint16 {
	sum, carry := uint64(start), uint64(0)
	for ; len(b) >= 8; b = b[8:] {
		sum, carry = bits.Add64(sum, wire.Uint64(b), carry)
	}
	var rest uint64
	for i, octet := range b {
		rest |= uint64(octet) << (56 - 8*i)
	}
	sum, carry = bits.Add64(sum, rest, carry)
	for sum = sum>>32 + sum&0xffffffff + carry; sum > 0xffff; {
		sum = sum>>16 + sum&0xffff
	}
	return uint16(sum)
}
