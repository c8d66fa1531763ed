package capture

import (
	"bytes"
	"encoding/binary"
	"net/netip"

	"github.com/google/gopacket/layers"

	"github.com/utilcache/utilcache/ndn"
)

// The transports of a Stream.
const (
	TransportTCP       = "tcp"
	TransportWebSocket = "websocket"
)

const (
	webSocketPort = 9696 // other services use it too, so it proves nothing alone
	// maxStreams bounds memory in a capture of connections that never close.
	maxStreams = 8192
)

// Stream is a TCP connection.
type Stream struct {
	Transport string            `json:"transport"` // empty until it shows that it carries NDN
	Ends      [2]netip.AddrPort `json:"ends"`      // the first to send, then the other
	Packets   int               `json:"packets"`

	halves [2]half // by sender
}

// half is one direction of a connection.
type half struct {
	begun   bool
	next    uint32 // sequence number
	partial []byte // the start of a packet
}

// addSegment takes segments in the order of the capture: it drops repeated bytes, and starts afresh after a gap.
func (d *Dissector) addSegment(f *Frame, tcp *layers.TCP) {
	ends, side := [2]netip.AddrPort{f.From.Addr, f.To.Addr}, 0
	s := d.streams[ends]
	if back := d.streams[[2]netip.AddrPort{ends[1], ends[0]}]; s == nil && back != nil {
		s, side = back, 1
	} else if s == nil {
		if d.streams == nil || len(d.streams) == maxStreams {
			d.streams = map[[2]netip.AddrPort]*Stream{}
		}
		s = &Stream{Ends: ends}
		d.streams[ends] = s
	}
	f.Stream = s
	s.Packets++
	if s.Transport == "" && (tcp.SrcPort == ndn.UDPPort || tcp.DstPort == ndn.UDPPort) {
		s.Transport = TransportTCP
	}
	h, data := &s.halves[side], tcp.Payload
	h.begun = h.begun && !tcp.SYN
	switch repeated := int(int32(h.next - tcp.Seq)); {
	case len(data) == 0, h.begun && repeated >= len(data):
		return
	case !h.begun || repeated < 0:
		h.partial, f.Damaged = nil, h.begun && s.Transport != ""
	default:
		data = append(h.partial, data[repeated:]...)
	}
	h.begun, h.next = true, tcp.Seq+uint32(len(tcp.Payload))
	if (s.Transport != "" || tcp.SrcPort == webSocketPort || tcp.DstPort == webSocketPort) &&
		bytes.Contains(bytes.ToLower(data), []byte("\r\nupgrade: websocket")) && data[0] >= 'A' && data[0] <= 'Z' {
		s.Transport = TransportWebSocket
		_, data, _ = bytes.Cut(data, []byte("\r\n\r\n"))
	}
	h.partial = bytes.Clone(d.decodeStream(f, data))
}

// decodeStream returns what is left after the last whole packet.
func (d *Dissector) decodeStream(f *Frame, data []byte) []byte {
	for s := f.Stream; len(data) > 0; {
		transport, packet, size := cutPacket(data)
		if transport == "" || size > ndn.MaxPacketSize+8 {
			f.Damaged = s.Transport != ""
			return nil
		} else if size > len(data) {
			return data
		}
		if data = data[size:]; packet != nil && d.decode(f, packet, s.Transport != "") && s.Transport != TransportWebSocket {
			s.Transport = transport
		}
	}
	return nil
}

// cutPacket finds the NDN packet or the WebSocket frame (RFC 6455) at the start of b. If b is
// shorter than size, or the frame is no binary message, there is no packet.
func cutPacket(b []byte) (transport string, packet []byte, size int) {
	const (
		interest, data, lpPacket = 5, 6, 100
		final, binaryMessage     = 0x80, 0x82
		masked                   = 0x80
	)
	var head [4]byte
	copy(head[:], b)
	// Both have a length of one byte, or a mark and then two. Longer forms exceed any packet.
	length, mark, start, mask := int(head[1]), 253, 2, 0
	switch {
	case b[0] == interest, b[0] == data, b[0] == lpPacket:
		transport = TransportTCP
	case b[0]&0xf0 == final:
		transport, length, mark, mask = TransportWebSocket, length&^masked, 126, 4*(length/masked)
	}
	if length > mark {
		return "", nil, 0
	} else if length == mark {
		length, start = int(binary.BigEndian.Uint16(head[2:])), 4
	}
	switch size = start + mask + length; {
	case size > len(b):
	case transport == TransportTCP:
		packet = b[:size]
	case b[0] == binaryMessage:
		packet = bytes.Clone(b[start+mask : size])
		for i := 0; mask > 0 && i < len(packet); i++ {
			packet[i] ^= b[start+i%mask]
		}
	}
	return transport, packet, size
}
