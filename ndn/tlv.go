// Package ndn reads and writes NDN packet format 0.3 and NDNLPv2, with the
// Upstream Link Cost (ULC) field.
//
// The decoder is strict, accepts what the datapath's parser accepts, and does
// not allocate: decoded slices point into its input. Encoders append to a
// buffer and write what they are given, whether or not it is legal.
package ndn

import (
	"encoding/binary"
	"math"
	"slices"
	"time"
)

// Numbers that NDN uses on a link.
const (
	EtherType     = 0x8624
	UDPPort       = 6363
	MaxPacketSize = 8800
	// DefaultULCType is the link-layer field that carries ULC.
	DefaultULCType = 940
)

// MulticastMAC returns NDN's Ethernet group address.
func MulticastMAC() [6]byte { return [6]byte{0x01, 0x00, 0x5e, 0x00, 0x17, 0xaa} }

const (
	typeInterest        = 5
	typeData            = 6
	typeName            = 7
	typeSelectors       = 9
	typeNonce           = 10
	typeLifetime        = 12
	typeMustBeFresh     = 18
	typeMetaInfo        = 20
	typeContent         = 21
	typeSignatureInfo   = 22
	typeSignatureValue  = 23
	typeContentType     = 24
	typeFreshness       = 25
	typeFinalBlockID    = 26
	typeSignatureType   = 27
	typeForwardingHint  = 30
	typeCanBePrefix     = 33
	typeHopLimit        = 34
	typeParameters      = 36
	typeInterestSigInfo = 44
	typeInterestSig     = 46
	typeFragment        = 80
	typeSequence        = 81
	typeFragIndex       = 82
	typeFragCount       = 83
	typePitToken        = 98
	typeLpPacket        = 100
	typeNack            = 800
	typeNackReason      = 801
	typeCachePolicy     = 820
	typeCachePolicyType = 821
	typeCongestionMark  = 832
	typeAck             = 836
	typeTxSequence      = 840
)

// syntaxError is a constant, so that refusing a packet allocates nothing.
type syntaxError string

func (e syntaxError) Error() string { return "malformed NDN packet: " + string(e) }

// ErrOldFormat is the error for an Interest that has the Selectors of packet format 0.2.
const ErrOldFormat = syntaxError("the Interest has the Selectors of packet format 0.2, which 0.3 forbids")

// ErrTruncated is the error for an element of which only the start is there.
const ErrTruncated = syntaxError("an element runs past the end")

// Optional is a field whose absence differs from its zero value.
type Optional[T comparable] struct {
	Value   T
	Present bool
}

// Some returns a field that is present.
func Some[T comparable](v T) Optional[T] { return Optional[T]{v, true} }

// ReadTLV splits the first element off b. The value is never nil.
func ReadTLV(b []byte) (typ uint32, value, rest []byte, err error) {
	if len(b) >= 2 && b[0]-1 < 252 && b[1] < 253 {
		if end := 2 + int(b[1]); end <= len(b) {
			return uint32(b[0]), b[2:end:end], b[end:], nil
		}
	}
	t, b, err := readNumber(b)
	if err != nil {
		return 0, nil, nil, err
	}
	if t == 0 || t > math.MaxUint32 {
		return 0, nil, nil, syntaxError("a type is 0 or longer than 32 bits")
	}
	n, b, err := readNumber(b)
	if err != nil {
		return 0, nil, nil, err
	}
	if n > uint64(len(b)) {
		return 0, nil, nil, ErrTruncated
	}
	return uint32(t), b[:n:n], b[n:], nil
}

// readNumber reads a type or a length.
func readNumber(b []byte) (uint64, []byte, error) {
	if len(b) == 0 {
		return 0, nil, ErrTruncated
	}
	if b[0] < 253 {
		return uint64(b[0]), b[1:], nil
	}
	size := 1 + 2<<(b[0]-253)
	if len(b) < size {
		return 0, nil, ErrTruncated
	}
	v, _ := ReadInteger(b[1:size])
	if numberSize(v) != size {
		return 0, nil, syntaxError("a type or length is not in its shortest form")
	}
	return v, b[size:], nil
}

// ReadInteger reads the value of an element that holds a NonNegativeInteger.
func ReadInteger(b []byte) (uint64, error) {
	switch len(b) {
	case 1:
		return uint64(b[0]), nil
	case 2:
		return uint64(binary.BigEndian.Uint16(b)), nil
	case 4:
		return uint64(binary.BigEndian.Uint32(b)), nil
	case 8:
		return binary.BigEndian.Uint64(b), nil
	}
	return 0, syntaxError("an integer is not 1, 2, 4 or 8 bytes long")
}

// readMillis reads a period, saturating at the longest time.Duration.
func readMillis(b []byte) (time.Duration, error) {
	ms, err := ReadInteger(b)
	return time.Duration(min(ms, uint64(math.MaxInt64/time.Millisecond))) * time.Millisecond, err
}

// readFields hands each known field of b to set. They must come in the given
// order; unknown ones may stand anywhere, unless they are critical.
func readFields(b []byte, order []uint32, set func(typ uint32, value []byte) error) error {
	for next := 0; len(b) > 0; {
		typ, value, rest, err := ReadTLV(b)
		switch at := slices.Index(order, typ); {
		case err != nil:
		case at >= next:
			next, err = at+1, set(typ, value)
		case typ > 31 && typ%2 == 0, order[0] == typeContentType && typ >= 128 && typ <= 252:
			// Not critical, so ignored if unknown or out of order. MetaInfo has that range for applications.
		case at >= 0:
			err = syntaxError("a field is repeated or out of order")
		default:
			err = syntaxError("an unknown field is critical")
		}
		if err != nil {
			return err
		}
		b = rest
	}
	return nil
}

func numberSize(v uint64) int {
	switch {
	case v < 253:
		return 1
	case v <= math.MaxUint16:
		return 3
	case v <= math.MaxUint32:
		return 5
	}
	return 9
}

func appendNumber(b []byte, v uint32) []byte {
	switch {
	case v < 253:
		return append(b, byte(v))
	case v <= math.MaxUint16:
		return append(b, 253, byte(v>>8), byte(v))
	}
	return binary.BigEndian.AppendUint32(append(b, 254), v)
}

func appendHeader(b []byte, typ uint32, length int) []byte {
	return appendNumber(appendNumber(b, typ), uint32(length))
}

func appendTLV(b []byte, typ uint32, value []byte) []byte {
	return append(appendHeader(b, typ, len(value)), value...)
}

// appendUnlessNil tells an absent field from an empty one.
func appendUnlessNil(b []byte, typ uint32, value []byte) []byte {
	if value == nil {
		return b
	}
	return appendTLV(b, typ, value)
}

func appendInteger(b []byte, typ uint32, v uint64) []byte {
	b = appendNumber(b, typ)
	switch {
	case v <= math.MaxUint8:
		return append(b, 1, byte(v))
	case v <= math.MaxUint16:
		return append(b, 2, byte(v>>8), byte(v))
	case v <= math.MaxUint32:
		return binary.BigEndian.AppendUint32(append(b, 4), uint32(v))
	}
	return binary.BigEndian.AppendUint64(append(b, 8), v)
}

// begin opens an element whose length is not known yet, and returns where its
// value starts.
func begin(b []byte, typ uint32) ([]byte, int) {
	b = append(appendNumber(b, typ), 0)
	return b, len(b)
}

// finish closes an element, moving its value if the length outgrew one byte.
func finish(b []byte, start int) []byte {
	n := len(b) - start
	if extra := numberSize(uint64(n)) - 1; extra > 0 {
		b = append(b, b[start:start+extra]...)
		copy(b[start+extra:], b[start:])
	}
	appendNumber(b[:start-1], uint32(n))
	return b
}
