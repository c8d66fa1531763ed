// Package capture finds the NDN packets in captured frames. It reassembles IP
// fragments, TCP, WebSocket messages and NDNLP fragments, in bounded memory.
package capture

import (
	"bytes"
	"errors"
	"net/netip"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/utilcache/utilcache/ndn"
)

const (
	multicastPort = 56363 // NFD's UDP multicast faces
	// maxHeld bounds the bytes of unfinished IP datagrams. Past it they are given up.
	maxHeld = 16 << 20
)

// End is one end of a frame. Addr is not valid for NDN over Ethernet.
type End struct {
	MAC  [6]byte
	Addr netip.AddrPort
}

// Flow says where a frame goes. The fragments of an IP datagram share one, which is settled by the last of them.
type Flow struct {
	From, To End
	NDN      bool   // it is, or is addressed like, NDN over Ethernet or UDP
	Nested   bool   // in a tunnel, or under several tags
	UDP      []byte // the whole datagram, with its header
}

// Frame is what a frame holds or completes.
type Frame struct {
	*Flow
	Packets []ndn.Packet
	Old     []ndn.Packet // in packet format 0.2
	Damaged bool         // it has NDN that does not decode, or follows a gap in TCP
	Stream  *Stream      // its TCP connection, if any
}

// Dissector takes a capture's frames in order. The zero value is ready for use.
type Dissector struct {
	ULCType uint16 // as in ndn.Link
	// Unfinished counts the datagrams on NDN's ports that lack IP fragments.
	Unfinished int

	datagrams map[datagramKey]*datagram
	held      int
	streams   map[[2]netip.AddrPort]*Stream
	fragments ndn.Reassembler[[2]End]
}

// Add takes the next Ethernet frame. The result points into it.
func (d *Dissector) Add(frame []byte) Frame {
	f := Frame{Flow: new(Flow)}
	d.walk(&f, frame, layers.LayerTypeEthernet)
	return f
}

func (d *Dissector) walk(f *Frame, b []byte, first gopacket.Decoder) {
	var payload []byte
	tags := 0
	for _, layer := range gopacket.NewPacket(b, first, gopacket.NoCopy).Layers() {
		switch l := layer.(type) {
		case *layers.Ethernet:
			*f.Flow = Flow{From: End{MAC: [6]byte(l.SrcMAC)}, To: End{MAC: [6]byte(l.DstMAC)}, NDN: l.EthernetType == ndn.EtherType, Nested: f.To.Addr.IsValid()}
			payload = l.Payload
		case *layers.Dot1Q:
			tags++
			payload, f.NDN, f.Nested = l.Payload, l.Type == ndn.EtherType, f.Nested || tags > 1
		case *layers.IPv4:
			f.setHosts(l.SrcIP, l.DstIP)
			if more := l.Flags&layers.IPv4MoreFragments != 0; more || l.FragOffset > 0 {
				d.addFragment(f, uint32(l.Id), l.Protocol, 8*int(l.FragOffset), more, l.Payload)
				return
			}
		case *layers.IPv6:
			f.setHosts(l.SrcIP, l.DstIP)
		case *layers.IPv6Fragment:
			d.addFragment(f, l.Identification, l.NextHeader, 8*int(l.FragmentOffset), l.MoreFragments, l.Payload)
			return
		case *layers.UDP:
			payload, f.UDP = l.Payload, l.Contents[:len(l.Contents)+len(l.Payload)]
			f.setUDP(l)
		case *layers.TCP:
			if f.setPorts(uint16(l.SrcPort), uint16(l.DstPort)); len(l.Contents) > 0 {
				d.addSegment(f, l)
			}
			return
		}
	}
	if f.NDN || f.UDP != nil {
		f.NDN = d.decode(f, payload, f.NDN)
	}
}

func (f *Flow) setHosts(from, to []byte) {
	f.Nested, f.NDN, f.UDP = f.Nested || f.To.Addr.IsValid(), false, nil
	src, _ := netip.AddrFromSlice(from)
	dst, _ := netip.AddrFromSlice(to)
	f.From.Addr, f.To.Addr = netip.AddrPortFrom(src, 0), netip.AddrPortFrom(dst, 0)
}

func (f *Flow) setPorts(from, to uint16) {
	f.From.Addr, f.To.Addr = netip.AddrPortFrom(f.From.Addr.Addr(), from), netip.AddrPortFrom(f.To.Addr.Addr(), to)
}

func (f *Flow) setUDP(udp *layers.UDP) {
	f.setPorts(uint16(udp.SrcPort), uint16(udp.DstPort))
	f.NDN = udp.SrcPort == ndn.UDPPort || udp.DstPort == ndn.UDPPort || udp.DstPort == multicastPort
}

// decode reports whether b is NDN. Unless that is known, it takes a name or a numbered fragment to show it.
func (d *Dissector) decode(f *Frame, b []byte, known bool) bool {
	p := ndn.Packet{Link: ndn.Link{ULCType: d.ULCType}}
	size, err := p.Decode(b)
	sound := size > 0 && (size == len(b) || !f.From.Addr.IsValid()) // Ethernet pads
	if !known && (!sound || len(p.Name()) == 0 && (p.Kind != ndn.KindFragment || !p.Link.Sequence.Present)) {
		return false
	}
	if last := p; sound && p.Kind == ndn.KindFragment {
		var whole bool
		if whole, err = d.fragments.Add([2]End{f.From, f.To}, &last); whole || errors.Is(err, ndn.ErrOldFormat) {
			_, err = p.Decode(last.Link.Append(nil, last.Payload)) // a copy, since the next Add reuses the bytes
		}
	}
	switch {
	case sound && err == nil:
		f.Packets = append(f.Packets, p)
	case sound && errors.Is(err, ndn.ErrOldFormat):
		f.Old = append(f.Old, p)
	default:
		f.Damaged = true
	}
	return true
}

type datagramKey struct {
	from, to netip.AddrPort
	id       uint32
	protocol layers.IPProtocol
}

// datagram is the IP fragments of one. gopacket reassembles only IPv4, and no short fragments.
type datagram struct {
	flow       *Flow
	parts      map[int][]byte // by offset
	have, size int            // size is 0 before the last fragment
}

func (d *Dissector) addFragment(f *Frame, id uint32, protocol layers.IPProtocol, offset int, more bool, part []byte) {
	const overhead = 512
	if d.held += overhead + len(part); d.held > maxHeld || d.datagrams == nil {
		d.datagrams, d.held = map[datagramKey]*datagram{}, overhead+len(part)
	}
	key := datagramKey{f.From.Addr, f.To.Addr, id, protocol}
	g := d.datagrams[key]
	if g == nil {
		g = &datagram{flow: f.Flow, parts: map[int][]byte{}}
		d.datagrams[key] = g
	}
	if f.Flow = g.flow; len(part) == 0 || g.parts[offset] != nil {
		return
	}
	if g.parts[offset], g.have = bytes.Clone(part), g.have+len(part); !more {
		g.size = offset + len(part)
	}
	if udp := new(layers.UDP); offset == 0 && protocol == layers.IPProtocolUDP && udp.DecodeFromBytes(part, gopacket.NilDecodeFeedback) == nil {
		if f.setUDP(udp); f.NDN {
			d.Unfinished++
		}
	}
	if g.have != g.size {
		return
	}
	var whole []byte
	for g.parts[len(whole)] != nil {
		whole = append(whole, g.parts[len(whole)]...)
	}
	delete(d.datagrams, key)
	if d.held -= g.have + overhead*len(g.parts); len(whole) == g.size {
		if f.NDN {
			d.Unfinished--
		}
		d.walk(f, whole, protocol)
	}
}
