package replay

import (
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

const multicastPort = 56363 // NFD's UDP multicast faces

// dissector looks at a whole capture, since a fragment says little by itself.
type dissector struct {
	frames    []frame
	ulcType   uint16
	datagrams map[datagramKey]*assembly
	pieces    ndn.Reassembler[[2]endpoint]
}

type datagramKey struct {
	src, dst string
	id       uint32
}

// assembly is the IP fragments of one datagram.
type assembly struct {
	parts  map[int]datagram // by offset
	frames []*frame
	first  *frame
}

func dissect(packets []pktgen.Captured, ulcType int) []frame {
	s := dissector{frames: make([]frame, len(packets)), ulcType: uint16(ulcType), datagrams: map[datagramKey]*assembly{}}
	for i, p := range packets {
		f := &s.frames[i]
		f.kind = "other"
		if f.data, f.tagged = untag(p.Frame); len(f.data) < ethernetHeader {
			continue
		}
		f.from.mac, f.to.mac = [6]byte(f.data[6:]), [6]byte(f.data)
		if wire.Uint16(f.data[12:]) == ndn.EtherType {
			f.ndn = true
			s.decode(f, f.data[ethernetHeader:])
		} else if d, ok := parseIP(f.data); ok {
			s.addDatagram(f, d)
		}
	}
	for _, a := range s.datagrams {
		a.label()
	}
	labelStreams(s.frames)
	return s.frames
}

func (s *dissector) addDatagram(f *frame, d datagram) {
	if d.offset == 0 {
		f.from.addr, f.to.addr = d.ends()
		f.ndn = f.from.addr.Port() == ndn.UDPPort || f.to.addr.Port() == ndn.UDPPort || f.to.addr.Port() == multicastPort
	}
	if d.offset == 0 && !d.more {
		f.udpChecksum = d.udpChecksum(d.payload)
		s.decode(f, d.payload[udpHeader:])
		return
	}
	key := datagramKey{string(d.src), string(d.dst), d.id}
	a := s.datagrams[key]
	if a == nil {
		a = &assembly{parts: map[int]datagram{}}
		s.datagrams[key] = a
	}
	a.parts[d.offset], a.frames = d, append(a.frames, f)
	if d.offset == 0 {
		a.first = f
	}
	if udp := a.whole(); udp != nil {
		delete(s.datagrams, key)
		a.first.udpChecksum = a.parts[0].udpChecksum(udp)
		f.from, f.to, f.ndn = a.first.from, a.first.to, a.first.ndn
		s.decode(f, udp[udpHeader:])
		a.first.ndn = f.ndn
		a.label()
	}
}

// whole returns the datagram, or nil while it has a gap.
func (a *assembly) whole() (udp []byte) {
	for {
		part, ok := a.parts[len(udp)]
		if !ok {
			return nil
		}
		if udp = append(udp, part.payload...); !part.more {
			return udp
		}
	}
}

// label tells each fragment what only the first can know.
func (a *assembly) label() {
	if a.first == nil || !a.first.ndn {
		return
	}
	for _, f := range a.frames {
		if !f.ndn || f.kind == "other" {
			f.from, f.to, f.ndn, f.kind = a.first.from, a.first.to, true, ndn.KindFragment.String()
		}
	}
}

func (s *dissector) decode(f *frame, payload []byte) {
	p := ndn.Packet{Link: ndn.Link{ULCType: s.ulcType}}
	size, err := p.Decode(payload)
	sound := err == nil && (size == len(payload) || !f.from.addr.IsValid())
	// On other ports, it takes a name or a numbered fragment to show that this is NDN.
	if f.ndn = f.ndn || sound && (p.Name() != nil || p.Kind == ndn.KindFragment && p.Link.Sequence.Present); !f.ndn {
		return
	}
	if !sound {
		f.kind = "invalid"
		return
	}
	if piece := p; p.Kind == ndn.KindFragment {
		if whole, _ := s.pieces.Add([2]endpoint{f.from, f.to}, &piece); whole {
			// Decoded anew from a copy, since the next Add reuses the bytes.
			if _, err := p.Decode(piece.Link.Append(nil, piece.Payload)); err != nil {
				f.kind = "invalid"
				return
			}
		}
	}
	f.kind, f.packet = p.Kind.String(), &p
}
