package trace

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/utilcache/utilcache/internal/base/compression"
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

const (
	multicastPort = 56363 // NFD's UDP multicast faces
	webSocketPort = 9696
	udpHeader     = 8
)

// Names in these scopes manage a forwarder, and ask for no content.
var localScopes = []ndn.Name{ndn.MustParseName("/localhost"), ndn.MustParseName("/localhop")}

func isCapture(head []byte) bool {
	pcap := compression.Magic(0, "\xa1\xb2\xc3\xd4", "\xd4\xc3\xb2\xa1", "\xa1\xb2\x3c\x4d", "\x4d\x3c\xb2\xa1")
	// pcapng opens as blank lines would, so its byte-order mark must follow.
	return pcap(head) || compression.Magic(0, "\n\r\r\n")(head) && compression.Magic(8, "\x1a\x2b\x3c\x4d", "\x4d\x3c\x2b\x1a")(head)
}

// flow is one direction between two ends.
type flow struct{ link, network, transport gopacket.Flow }

// capture reads the Interests of a pcap or pcapng file.
type capture struct {
	packets *pktgen.CaptureReader
	number  int
	clock   clock
	now     moment
	names   []string // of the last packet's Interests, of which TCP may carry several
	taken   int
	content []byte
	pieces  ndn.Reassembler[flow]
	streams streams

	interests                 int64
	damaged, local, webSocket tally
}

func newCapture(r io.Reader) (source, error) {
	packets, err := pktgen.NewCaptureReader(r)
	if err != nil {
		return nil, err
	}
	return &capture{packets: packets, streams: streams{}}, nil
}

func (c *capture) sized() bool { return false }

func (c *capture) notes() (notes []string) {
	if c.interests == 0 {
		notes = append(notes, fmt.Sprintf("found no NDN Interest for content among the packets (%d)", c.number))
	}
	return slices.Concat(notes,
		c.damaged.notes("NDN packets that are malformed, or cut by the snap length or by IP fragmentation", "packet"),
		c.local.notes("Interests under /localhost and /localhop", "packet"),
		c.webSocket.notes("WebSocket segments", "packet"),
		c.clock.notes())
}

func (c *capture) next() (row, error) {
	for c.taken == len(c.names) {
		packet, err := c.packets.Next()
		if errors.Is(err, io.EOF) {
			return row{}, io.EOF
		} else if err != nil {
			return row{}, err
		}
		c.number++
		c.names, c.taken, c.now = c.names[:0], 0, momentOf(packet.Time)
		c.dissect(packet.Frame)
	}
	c.content = append(c.content[:0], c.names[c.taken]...)
	c.taken++
	c.interests++
	return row{content: c.content, time: c.clock.steady(c.now), timed: true}, nil
}

// dissect finds NDN in a frame, under any tags and tunnels that gopacket knows.
func (c *capture) dissect(frame []byte) {
	var from flow
	var payload []byte
	var isNDN bool // by its EtherType or port
	for _, layer := range gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.NoCopy).Layers() {
		switch l := layer.(type) {
		case *layers.Ethernet:
			from.link = l.LinkFlow()
			if l.EthernetType == ndn.EtherType {
				payload, isNDN = l.Payload, true
			}
		case *layers.Dot1Q:
			if l.Type == ndn.EtherType {
				payload, isNDN = l.Payload, true
			}
		case *layers.IPv4:
			from.network = l.NetworkFlow()
			if l.Flags&layers.IPv4MoreFragments != 0 && l.FragOffset == 0 && l.Protocol == layers.IPProtocolUDP {
				payload, isNDN = firstFragment(l.Payload)
			}
		case *layers.IPv6:
			from.network = l.NetworkFlow()
		case *layers.IPv6Fragment:
			if l.FragmentOffset == 0 && l.NextHeader == layers.IPProtocolUDP {
				payload, isNDN = firstFragment(l.Payload)
			}
		case *layers.UDP:
			from.transport, payload, isNDN = l.TransportFlow(), l.Payload, hasNDNPort(l)
		case *layers.TCP:
			from.transport = l.TransportFlow()
			c.addSegment(from, l)
			return
		}
	}
	c.addPacket(from, payload, isNDN)
}

func hasNDNPort(udp *layers.UDP) bool {
	return udp.SrcPort == ndn.UDPPort || udp.DstPort == ndn.UDPPort || udp.DstPort == multicastPort
}

// firstFragment returns the start of a datagram, so that its loss is reported.
func firstFragment(b []byte) (payload []byte, isNDN bool) {
	var udp layers.UDP
	if udp.DecodeFromBytes(b, gopacket.NilDecodeFeedback) != nil {
		return nil, false
	}
	return b[udpHeader:], hasNDNPort(&udp)
}

func (c *capture) addSegment(from flow, tcp *layers.TCP) {
	if tcp.SrcPort == webSocketPort || tcp.DstPort == webSocketPort {
		if len(tcp.Payload) > 0 {
			c.webSocket.add(c.number)
		}
		return
	}
	isNDN := tcp.SrcPort == ndn.UDPPort || tcp.DstPort == ndn.UDPPort
	if lost := c.streams.add(from, tcp, func(packet []byte) { c.addPacket(from, packet, isNDN) }); lost && isNDN {
		c.damaged.add(c.number)
	}
}

// addPacket takes what may be an NDN packet. On other ports than NDN's, it has to prove so.
func (c *capture) addPacket(from flow, b []byte, isNDN bool) {
	if len(b) == 0 || b[0] == dataType {
		return
	}
	var p ndn.Packet
	size, err := p.Decode(b)
	if !isNDN && size != len(b) {
		return
	}
	if err == nil && p.Kind == ndn.KindFragment {
		_, err = c.pieces.Add(from, &p)
	}
	switch {
	case err != nil:
		c.damaged.add(c.number)
	case p.Kind != ndn.KindInterest:
	case slices.ContainsFunc(localScopes, p.Name().HasPrefix):
		c.local.add(c.number)
	default:
		c.names = append(c.names, p.Name().String())
	}
}
