package replay

import (
	"bytes"
	"net/netip"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/utilcache/utilcache/ndn"
)

// The transports of a Stream.
const (
	TransportTCP       = "tcp"
	TransportWebSocket = "websocket"
)

const (
	tcpPort       = 6363
	webSocketPort = 9696 // other services use it too, so it proves nothing alone
)

// Stream is a TCP connection that carries NDN. The datapath leaves it to the host.
type Stream struct {
	Transport string            `json:"transport"`
	Ends      [2]netip.AddrPort `json:"ends"` // the first to send, then the other
	Packets   int               `json:"packets"`
}

// labelStreams points each frame of such a connection to it, those too that
// come before the segment that shows what it carries.
func labelStreams(frames []frame) {
	connections := map[[2]netip.AddrPort]*Stream{}
	members := map[*frame]*Stream{}
	for i := range frames {
		f := &frames[i]
		if f.ndn {
			continue
		}
		from, to, payload, ok := parseTCP(f.data)
		if !ok {
			continue
		}
		s := connections[[2]netip.AddrPort{from, to}]
		if s == nil {
			s = &Stream{Ends: [2]netip.AddrPort{from, to}}
			connections[s.Ends], connections[[2]netip.AddrPort{to, from}] = s, s
		}
		s.observe(payload)
		members[f] = s
	}
	for f, s := range members {
		if s.Transport != "" {
			f.stream = s
		}
	}
}

func parseTCP(frame []byte) (from, to netip.AddrPort, payload []byte, ok bool) {
	packet := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.DecodeOptions{Lazy: true, NoCopy: true})
	tcp, ok := packet.TransportLayer().(*layers.TCP)
	if !ok || len(tcp.Contents) == 0 || packet.NetworkLayer() == nil {
		return from, to, nil, false
	}
	flow := packet.NetworkLayer().NetworkFlow()
	src, _ := netip.AddrFromSlice(flow.Src().Raw())
	dst, _ := netip.AddrFromSlice(flow.Dst().Raw())
	return netip.AddrPortFrom(src, uint16(tcp.SrcPort)), netip.AddrPortFrom(dst, uint16(tcp.DstPort)), tcp.Payload, true
}

// observe takes one segment. Segments are not joined: in a connection of any
// length, some begin with an Interest and hold all of it.
func (s *Stream) observe(payload []byte) {
	s.Packets++
	switch {
	case s.Transport == TransportWebSocket:
	case startsWithNDN(webSocketMessage(payload)), s.hasPort(webSocketPort) && isUpgrade(payload):
		s.Transport = TransportWebSocket
	case s.hasPort(tcpPort), startsWithNDN(payload):
		s.Transport = TransportTCP
	}
}

func (s *Stream) hasPort(port uint16) bool {
	return s.Ends[0].Port() == port || s.Ends[1].Port() == port
}

func startsWithNDN(b []byte) bool {
	var p ndn.Packet
	_, err := p.Decode(b)
	return err == nil && len(p.Name()) > 0
}

func isUpgrade(payload []byte) bool {
	return bytes.Contains(bytes.ToLower(payload), []byte("\r\nupgrade: websocket"))
}

// webSocketMessage returns, unmasked, what follows the header of a binary
// message at the start of b (RFC 6455), or nil.
func webSocketMessage(b []byte) []byte {
	const (
		wholeBinary = 0x82 // FIN and the opcode
		masked      = 0x80
		length16    = 126 // a longer form is for more than an NDN packet holds
		maskLen     = 4
	)
	if len(b) < 2 || b[0] != wholeBinary || b[1]&^masked > length16 {
		return nil
	}
	start := 2
	if b[1]&^masked == length16 {
		start += 2
	}
	if b[1]&masked == 0 {
		return b[min(start, len(b)):]
	}
	if len(b) < start+maskLen {
		return nil
	}
	mask, message := b[start:], bytes.Clone(b[start+maskLen:])
	for i := range message {
		message[i] ^= mask[i%maskLen]
	}
	return message
}

// streamsOf lists the connections in the order of their first frames.
func streamsOf(frames []frame) (streams []Stream) {
	listed := map[*Stream]bool{}
	for _, f := range frames {
		if f.stream != nil && !listed[f.stream] {
			streams, listed[f.stream] = append(streams, *f.stream), true
		}
	}
	return streams
}
