package ndn

import "errors"

// Kind says what a packet carries.
type Kind uint8

// The kinds of packet.
const (
	KindIdle     Kind = iota // an LpPacket with no Fragment
	KindInterest             // in Packet.Interest
	KindData                 // in Packet.Data
	KindNack                 // the refused Interest is in Packet.Interest
	KindFragment             // one fragment of several, in Packet.Payload
)

func (k Kind) String() string {
	if k > KindFragment {
		return "unknown"
	}
	return [...]string{"idle", "interest", "data", "nack", "fragment"}[k]
}

// Packet is a decoded packet, bare or in an LpPacket.
type Packet struct {
	Kind     Kind
	Link     Link
	Interest Interest
	Data     Data
	// Payload is the encoded Interest or Data, or this fragment of it.
	Payload []byte
}

// Name returns the name of an Interest, Data or Nack, and otherwise nil.
func (p *Packet) Name() Name {
	if p.Kind == KindData {
		return p.Data.Name
	}
	return p.Interest.Name
}

// Decode reads the packet at the start of b and returns its length. What
// follows is the caller's to judge: padding on Ethernet, an error over UDP.
// Afterwards p points into b; after an error it holds nothing of use, but for
// ErrOldFormat, which comes with the length, the name and the nonce.
func (p *Packet) Decode(b []byte) (int, error) {
	*p = Packet{Link: Link{ULCType: p.Link.ULCType}}
	typ, value, rest, err := ReadTLV(b)
	if err != nil {
		return 0, err
	}
	n := len(b) - len(rest)
	if typ == typeLpPacket {
		err = p.decodeLink(value)
	} else {
		p.Payload = b[:n:n]
		err = p.decodeNetwork(typ, value)
	}
	if err != nil && !errors.Is(err, ErrOldFormat) {
		return 0, err
	}
	return n, err
}

func (p *Packet) decodeLink(b []byte) (err error) {
	if p.Payload, err = p.Link.decode(b); err != nil || p.Payload == nil {
		return err
	}
	if p.Link.FragCount > 1 {
		p.Kind = KindFragment
		return nil
	}
	return p.decodePayload()
}

func (p *Packet) decodePayload() error {
	typ, value, rest, err := ReadTLV(p.Payload)
	if err != nil {
		return err
	}
	if len(rest) > 0 {
		return syntaxError("Fragment holds more than one packet")
	}
	return p.decodeNetwork(typ, value)
}

func (p *Packet) decodeNetwork(typ uint32, value []byte) error {
	switch typ {
	case typeInterest:
		p.Kind = KindInterest
		if p.Link.Nack.Present {
			p.Kind = KindNack
		}
		return p.Interest.decode(value)
	case typeData:
		if p.Link.Nack.Present {
			return syntaxError("a Nack carries Data")
		}
		p.Kind = KindData
		return p.Data.decode(value)
	}
	return syntaxError("neither an Interest nor Data")
}
