package replay

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/google/gopacket/layers"
)

const (
	ipv4Header, ipv6Header = 20, 40
	fragmentHeader         = 8 // of IPv6
	udpHeader              = 8
	protoUDP               = byte(layers.IPProtocolUDP)
	protoFragment          = byte(layers.IPProtocolIPv6Fragment)
	moreIPv4               = 0x2000
)

var wire = binary.BigEndian

// datagram is a UDP datagram or an IP fragment of one. Its slices point into its frame.
type datagram struct {
	header   []byte // of IP
	src, dst []byte
	id       uint32
	offset   int
	more     bool
	payload  []byte // from the UDP header on, if offset is 0
}

func parseIP(frame []byte) (d datagram, ok bool) {
	ip := frame[ethernetHeader:]
	var start, end int
	switch typ := layers.EthernetType(wire.Uint16(frame[12:])); {
	case typ == layers.EthernetTypeIPv4 && len(ip) >= ipv4Header && ip[0]&0xf >= ipv4Header/4:
		start, end, ok = 4*int(ip[0]&0xf), int(wire.Uint16(ip[2:])), ip[9] == protoUDP
		place := wire.Uint16(ip[6:])
		d = datagram{src: ip[12:16], dst: ip[16:20], id: uint32(wire.Uint16(ip[4:])), offset: 8 * int(place%moreIPv4), more: place&moreIPv4 != 0}
	case typ == layers.EthernetTypeIPv6 && len(ip) >= ipv6Header+fragmentHeader:
		start, end, ok = ipv6Header, ipv6Header+int(wire.Uint16(ip[4:])), ip[6] == protoUDP
		d = datagram{src: ip[8:24], dst: ip[24:40]}
		if extension := ip[ipv6Header:]; ip[6] == protoFragment {
			start, ok = start+fragmentHeader, extension[0] == protoUDP
			d.id, d.offset, d.more = wire.Uint32(extension[4:]), int(wire.Uint16(extension[2:])&^7), extension[3]&1 != 0
		}
	}
	if end = min(end, len(ip)); !ok || end <= start || d.offset == 0 && end < start+udpHeader {
		return datagram{}, false
	}
	d.header, d.payload = ip[:start], ip[start:end]
	return d, true
}

func (d datagram) is4() bool { return len(d.src) == 4 }

// pseudoSum needs the first fragment.
func (d datagram) pseudoSum() uint16 { return sum(uint16(protoUDP), d.src, d.dst, d.payload[4:6]) }

// udpChecksum returns the right checksum for udp, the whole of which d is the start.
func (d datagram) udpChecksum(udp []byte) uint16 {
	return nonzero(^sum(d.pseudoSum(), udp[:6], udp[udpHeader:]))
}

// nonzero writes a UDP checksum as it is sent: zero would mean none.
func nonzero(check uint16) uint16 { return cmp.Or(check, 0xffff) }

func sealIPv4(header []byte) { wire.PutUint16(header[10:], ^sum(0, header[:10], header[12:])) }

// readdress sends d elsewhere. Checksums stay as they were: right, wrong,
// unfinished or absent. Only an IP checksum that the sender left to its NIC, as
// zero, is filled in.
func (d datagram) readdress(to netip.AddrPort) {
	oldAddr, oldPseudo := sum(0, d.dst), uint16(0)
	if d.offset == 0 {
		oldPseudo = d.pseudoSum()
	}
	copy(d.dst, to.Addr().AsSlice())
	if old := wire.Uint16(d.header[10:]); d.is4() && old != 0 {
		wire.PutUint16(d.header[10:], adjust(old, oldAddr, d.dst))
	} else if d.is4() {
		sealIPv4(d.header)
	}
	if d.offset != 0 {
		return
	}
	port, field := d.payload[2:4], d.payload[6:8]
	oldEnd := sum(oldAddr, port)
	wire.PutUint16(port, to.Port())
	switch check := wire.Uint16(field); check {
	case 0:
	case oldPseudo: // captured before the checksum was offloaded
		wire.PutUint16(field, d.pseudoSum())
	default:
		wire.PutUint16(field, nonzero(adjust(check, oldEnd, d.dst, port)))
	}
}

// cut returns d as IP fragments that carry size bytes each, a multiple of 8.
func (d datagram) cut(ethernet []byte, size int) (frames [][]byte) {
	offset, end := d.offset, d.offset+len(d.payload)
	for part := range slices.Chunk(d.payload, size) {
		header, more := slices.Clone(d.header), uint16(0)
		if d.more || offset+len(part) < end {
			more = 1
		}
		if d.is4() {
			wire.PutUint16(header[2:], uint16(len(header)+len(part)))
			wire.PutUint16(header[6:], uint16(offset/8)|more*moreIPv4)
			wire.PutUint16(header[10:], adjust(wire.Uint16(header[10:]), sum(0, d.header[2:8]), header[2:8]))
		} else {
			header = wire.AppendUint32(wire.AppendUint16(append(header[:ipv6Header], protoUDP, 0), uint16(offset)|more), d.id)
			header[6] = protoFragment
			wire.PutUint16(header[4:], uint16(fragmentHeader+len(part)))
		}
		frames, offset = append(frames, slices.Concat(ethernet, header, part)), offset+len(part)
	}
	return frames
}

// adjust updates a checksum for fields whose sum was old (RFC 1624).
func adjust(check, old uint16, fields ...[]byte) uint16 {
	return ^sum(sum(^check, wire.AppendUint16(nil, ^old)), fields...)
}

// sum adds fields to start, in one's complement. Only the last may have an odd length.
func sum(start uint16, fields ...[]byte) uint16 {
	total := uint32(start)
	for _, field := range fields {
		for i, b := range field {
			total += uint32(b) << (8 * (1 - i%2))
			total = total&0xffff + total>>16
		}
	}
	return uint16(total)
}
