package headers

import (
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"
)

const moreIPv4 = 0x2000

// Datagram is a UDP datagram or an IP fragment of one. Its slices point into its frame.
type Datagram struct {
	Src, Dst []byte
	Offset   int
	Payload  []byte // from the UDP header on, if Offset is 0

	ethernet, ip []byte
	id           uint32
	more         bool
}

// ParseUDP reads an untagged frame, which holds at least its Ethernet header.
// If that is IP but no sound UDP, only the addresses are of use.
func ParseUDP(frame []byte) (d Datagram, ok bool) {
	ip := frame[Ethernet:]
	var start, end int
	switch typ := wire.Uint16(frame[12:]); {
	case typ == unix.ETH_P_IP && len(ip) >= IPv4:
		start, end = 4*int(ip[0]&0xf), int(wire.Uint16(ip[2:]))
		ok = ip[9] == unix.IPPROTO_UDP && start >= IPv4
		flags := wire.Uint16(ip[6:])
		d = Datagram{Src: ip[12:16], Dst: ip[16:20], Offset: 8 * int(flags%moreIPv4), more: flags&moreIPv4 != 0}
	case typ == unix.ETH_P_IPV6 && len(ip) >= IPv6+IPv6Fragment:
		start, end, ok = IPv6, IPv6+int(wire.Uint16(ip[4:])), ip[6] == unix.IPPROTO_UDP
		d = Datagram{Src: ip[8:24], Dst: ip[24:40]}
		if extension := ip[IPv6:]; ip[6] == unix.IPPROTO_FRAGMENT {
			start, ok = start+IPv6Fragment, extension[0] == unix.IPPROTO_UDP
			d.id, d.Offset, d.more = wire.Uint32(extension[4:]), int(wire.Uint16(extension[2:])&^7), extension[3]&1 != 0
		}
	}
	if end = min(end, len(ip)); !ok || end <= start || d.Offset == 0 && end < start+UDP {
		return d, false
	}
	d.ethernet, d.ip, d.Payload = frame[:Ethernet], ip[:start], ip[start:end]
	return d, true
}

func (d Datagram) is4() bool { return len(d.Src) == 4 }

// sums returns those of the IP header and of UDP's pseudo-header. The second needs the first fragment.
func (d Datagram) sums() (ip, pseudo uint16) {
	if d.Offset == 0 {
		pseudo = Sum(unix.IPPROTO_UDP, slices.Concat(d.Src, d.Dst, d.Payload[4:6]))
	}
	return Sum(0, d.ip), pseudo
}

// sealIPv4 makes the sum of an IPv4 header the given one. That of a sound header is 0xffff.
func sealIPv4(header []byte, sum uint16) {
	clear(header[10:12])
	wire.PutUint16(header[10:], ^Sum(^sum, header))
}

// FixChecksums fills in what a sender left to its NIC. The UDP checksum takes udp, the whole of which d is the start.
func (d Datagram) FixChecksums(udp []byte) {
	if d.is4() {
		sealIPv4(d.ip, 0xffff)
	}
	if _, pseudo := d.sums(); d.Offset == 0 && len(udp) >= UDP {
		wire.PutUint16(d.Payload[6:], nonzero(^Sum(Sum(pseudo, udp[:6]), udp[UDP:])))
	}
}

// Readdress sends d elsewhere. Checksums stay as they were: right, wrong,
// unfinished or absent. Only an IP checksum that the sender left to its NIC, as
// zero, is filled in.
func (d Datagram) Readdress(to netip.AddrPort) {
	ipSum, oldPseudo := d.sums()
	copy(d.Dst, to.Addr().AsSlice())
	if d.is4() {
		if wire.Uint16(d.ip[10:]) == 0 {
			ipSum = 0xffff
		}
		sealIPv4(d.ip, ipSum)
	}
	if d.Offset != 0 {
		return
	}
	_, pseudo := d.sums()
	udp, field := d.Payload[:UDP], d.Payload[6:UDP]
	oldSum := Sum(oldPseudo, udp)
	wire.PutUint16(udp[2:], to.Port())
	switch wire.Uint16(field) {
	case 0:
	case oldPseudo: // captured before the checksum was offloaded
		wire.PutUint16(field, pseudo)
	default: // the field makes up for the change (RFC 1624)
		wire.PutUint16(field, ^oldSum)
		wire.PutUint16(field, nonzero(^Sum(pseudo, udp)))
	}
}

// Fragments returns d as frames of IP fragments that carry size bytes each, a multiple of 8.
func (d Datagram) Fragments(size int) (frames [][]byte) {
	offset, end := d.Offset, d.Offset+len(d.Payload)
	for part := range slices.Chunk(d.Payload, size) {
		header, more := slices.Clone(d.ip), uint16(0)
		if d.more || offset+len(part) < end {
			more = 1
		}
		if d.is4() {
			wire.PutUint16(header[2:], uint16(len(header)+len(part)))
			wire.PutUint16(header[6:], uint16(offset/8)|more*moreIPv4)
			sealIPv4(header, Sum(0, d.ip))
		} else {
			header = wire.AppendUint32(wire.AppendUint16(append(header[:IPv6], unix.IPPROTO_UDP, 0), uint16(offset)|more), d.id)
			header[6] = unix.IPPROTO_FRAGMENT
			wire.PutUint16(header[4:], uint16(IPv6Fragment+len(part)))
		}
		frames, offset = append(frames, slices.Concat(d.ethernet, header, part)), offset+len(part)
	}
	return frames
}
