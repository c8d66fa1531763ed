package ndn

import (
	"cmp"
	"encoding/binary"
	"iter"
	"slices"
)

// NackReason says why an Interest came back.
type NackReason uint64

// The reasons of NDNLPv2. Zero gives none.
const (
	NackCongestion NackReason = 50
	NackDuplicate  NackReason = 100
	NackNoRoute    NackReason = 150
)

const (
	maxPitToken   = 32
	policyNoCache = 1
)

// Link holds the header fields of an LpPacket.
type Link struct {
	// ULCType is a setting, not a field: the type that carries ULC, a multiple
	// of 4 from 852 to 956. Zero stands for DefaultULCType. Decoding keeps it.
	ULCType uint16

	Sequence       Optional[uint64]
	FragIndex      uint64
	FragCount      uint64 // 0 if absent, which means 1
	PitToken       []byte
	Nack           Optional[NackReason]
	NoCache        bool
	CongestionMark uint64
	Acks           Acks
	TxSequence     Optional[uint64]
	ULC            Optional[uint32]
}

// Acks is a run of encoded Ack fields.
type Acks []byte

// Append adds an acknowledgement, as the built-in append would.
func (a Acks) Append(txSequence uint64) Acks { return appendSequence(a, typeAck, txSequence) }

// All yields the acknowledged TxSequence numbers.
func (a Acks) All() iter.Seq[uint64] {
	const header, size = 4, 12
	return func(yield func(uint64) bool) {
		for rest := a; len(rest) >= size && yield(binary.BigEndian.Uint64(rest[header:])); {
			rest = rest[size:]
		}
	}
}

func appendSequence(b []byte, typ uint32, v uint64) []byte {
	return binary.BigEndian.AppendUint64(appendHeader(b, typ, 8), v)
}

func (l *Link) ulcType() uint32 { return uint32(cmp.Or(l.ULCType, DefaultULCType)) }

// Append appends an LpPacket that carries fragment: an encoded Interest or
// Data, or a fragment of one. A nil fragment makes an idle packet.
func (l *Link) Append(b, fragment []byte) []byte {
	b, start := begin(b, typeLpPacket)
	if l.Sequence.Present {
		b = appendSequence(b, typeSequence, l.Sequence.Value)
	}
	if l.FragIndex != 0 || l.FragCount != 0 {
		b = appendInteger(b, typeFragIndex, l.FragIndex)
		b = appendInteger(b, typeFragCount, l.FragCount)
	}
	if len(l.PitToken) > 0 {
		b = appendTLV(b, typePitToken, l.PitToken)
	}
	if l.Nack.Present {
		b = appendNested(b, typeNack, typeNackReason, uint64(l.Nack.Value))
	}
	if l.NoCache {
		b = appendNested(b, typeCachePolicy, typeCachePolicyType, policyNoCache)
	}
	if l.CongestionMark != 0 {
		b = appendInteger(b, typeCongestionMark, l.CongestionMark)
	}
	b = append(b, l.Acks...)
	if l.TxSequence.Present {
		b = appendSequence(b, typeTxSequence, l.TxSequence.Value)
	}
	if l.ULC.Present {
		b = binary.BigEndian.AppendUint32(appendHeader(b, l.ulcType(), 4), l.ULC.Value)
	}
	return finish(appendUnlessNil(b, typeFragment, fragment), start)
}

// appendNested appends a field that holds one integer, or nothing for zero.
func appendNested(b []byte, outer, inner uint32, v uint64) []byte {
	b, start := begin(b, outer)
	if v != 0 {
		b = appendInteger(b, inner, v)
	}
	return finish(b, start)
}

// decode reads the value of an LpPacket and returns its Fragment, if any.
func (l *Link) decode(b []byte) (fragment []byte, err error) {
	for last := uint32(0); len(b) > 0; {
		typ, value, rest, err := ReadTLV(b)
		switch {
		case err != nil:
		case fragment != nil:
			err = syntaxError("a field follows Fragment")
		case typ == typeFragment:
			fragment = value
		case typ < last || typ == last && typ != typeAck:
			err = syntaxError("link-layer fields do not ascend")
		default:
			err = l.setField(typ, value)
		}
		if err != nil {
			return nil, err
		}
		if typ == typeAck {
			// Fields ascend, so the Acks lie side by side.
			if l.Acks == nil {
				l.Acks = b[:0]
			}
			l.Acks = l.Acks[:len(l.Acks)+len(b)-len(rest)]
		}
		last, b = typ, rest
	}
	l.Acks = slices.Clip(l.Acks)
	if l.FragIndex >= max(l.FragCount, 1) {
		return nil, errFragIndex
	}
	return fragment, nil
}

const errFragIndex = syntaxError("FragIndex is not below FragCount")

func (l *Link) setField(typ uint32, value []byte) (err error) {
	var v uint64
	switch typ {
	case typeSequence:
		l.Sequence, err = readSequence(value)
	case typeAck:
		_, err = readSequence(value)
	case typeTxSequence:
		l.TxSequence, err = readSequence(value)
	case typeFragIndex:
		l.FragIndex, err = ReadInteger(value)
	case typeFragCount:
		if l.FragCount, err = ReadInteger(value); err == nil && l.FragCount == 0 {
			return errFragIndex
		}
	case typePitToken:
		if len(value) == 0 || len(value) > maxPitToken {
			return syntaxError("PitToken is not 1 to 32 bytes long")
		}
		l.PitToken = value
	case typeNack:
		if len(value) > 0 {
			v, err = readNested(value, typeNackReason)
		}
		l.Nack = Some(NackReason(v))
	case typeCachePolicy:
		v, err = readNested(value, typeCachePolicyType)
		l.NoCache = v == policyNoCache
	case typeCongestionMark:
		l.CongestionMark, err = ReadInteger(value)
	case l.ulcType():
		if len(value) != 4 {
			return syntaxError("ULC is not 4 bytes long")
		}
		l.ULC = Some(binary.BigEndian.Uint32(value))
	default:
		if typ < 800 || typ > 959 || typ%4 != 0 {
			return syntaxError("an unknown link-layer field may not be ignored")
		}
	}
	return err
}

func readSequence(b []byte) (Optional[uint64], error) {
	if len(b) != 8 {
		return Optional[uint64]{}, syntaxError("Sequence, Ack or TxSequence is not 8 bytes long")
	}
	return Some(binary.BigEndian.Uint64(b)), nil
}

func readNested(b []byte, inner uint32) (uint64, error) {
	typ, value, rest, err := ReadTLV(b)
	if err != nil || typ != inner || len(rest) > 0 {
		return 0, syntaxError("Nack or CachePolicy does not hold exactly its one integer")
	}
	return ReadInteger(value)
}
