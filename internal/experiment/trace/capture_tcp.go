package trace

import (
	"encoding/binary"

	"github.com/google/gopacket/layers"

	"github.com/utilcache/utilcache/ndn"
)

// The TLV types that begin an NDN packet.
const interestType, dataType, linkType = 5, 6, 100

// maxStreams bounds memory in a capture of connections that never close.
const maxStreams = 4096

// stream is one direction of a TCP connection.
type stream struct {
	next    uint32 // sequence number
	partial []byte // the start of a packet
}

// streams cuts TCP into NDN packets. It takes segments in the order of the
// capture: it drops repeated bytes, and starts afresh after a gap.
type streams map[flow]*stream

// add yields the packets that a segment completes, and reports whether any bytes were lost.
func (all streams) add(from flow, tcp *layers.TCP, yield func(packet []byte)) (lost bool) {
	if tcp.SYN {
		delete(all, from)
	}
	data := tcp.Payload
	if len(data) == 0 {
		return false
	}
	s := all[from]
	if s == nil {
		if _, ok := packetSize(data); !ok {
			return true
		}
		if len(all) == maxStreams {
			clear(all)
		}
		s = &stream{next: tcp.Seq}
		all[from] = s
	}
	switch repeated := int(int32(s.next - tcp.Seq)); {
	case repeated >= len(data):
		return false
	case repeated < 0:
		s.partial, lost = s.partial[:0], true
	default:
		data = data[repeated:]
	}
	s.next = tcp.Seq + uint32(len(tcp.Payload))
	if len(s.partial) > 0 {
		data = append(s.partial, data...)
	}
	for len(data) > 0 {
		size, ok := packetSize(data)
		if !ok {
			data, lost = nil, true
		} else if size > len(data) {
			break
		}
		yield(data[:size])
		data = data[size:]
	}
	s.partial = append(s.partial[:0], data...)
	return lost
}

// packetSize returns how many bytes the packet at the start of b needs, as far as b shows.
func packetSize(b []byte) (size int, ok bool) {
	const twoBytes = 253 // a length's first byte; longer forms exceed any packet
	switch {
	case b[0] != interestType && b[0] != dataType && b[0] != linkType, len(b) > 1 && b[1] > twoBytes:
		return 0, false
	case len(b) > 1 && b[1] < twoBytes:
		return 2 + int(b[1]), true
	case len(b) < 4:
		return 4, true
	}
	if size = 4 + int(binary.BigEndian.Uint16(b[2:])); size > ndn.MaxPacketSize {
		return 0, false
	}
	return size, true
}
