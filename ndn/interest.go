package ndn

import (
	"encoding/binary"
	"time"
)

// DefaultLifetime applies to an Interest that states none.
const DefaultLifetime = 4 * time.Second

// Interest asks for Data. Its byte slices are opaque TLV-VALUEs, nil if absent.
type Interest struct {
	Name           Name
	CanBePrefix    bool
	MustBeFresh    bool
	ForwardingHint []byte
	Nonce          Optional[uint32]
	Lifetime       Optional[time.Duration]
	HopLimit       Optional[uint8]
	Parameters     []byte
	SignatureInfo  []byte
	SignatureValue []byte
}

var interestFields = []uint32{
	typeCanBePrefix, typeMustBeFresh, typeForwardingHint, typeNonce, typeLifetime,
	typeHopLimit, typeParameters, typeInterestSigInfo, typeInterestSig,
}

// Append appends the encoded Interest to b.
func (i *Interest) Append(b []byte) []byte {
	b, start := begin(b, typeInterest)
	b = appendTLV(b, typeName, i.Name)
	if i.CanBePrefix {
		b = append(b, typeCanBePrefix, 0)
	}
	if i.MustBeFresh {
		b = append(b, typeMustBeFresh, 0)
	}
	b = appendUnlessNil(b, typeForwardingHint, i.ForwardingHint)
	if i.Nonce.Present {
		b = binary.BigEndian.AppendUint32(append(b, typeNonce, 4), i.Nonce.Value)
	}
	if i.Lifetime.Present {
		b = appendInteger(b, typeLifetime, uint64(i.Lifetime.Value.Milliseconds()))
	}
	if i.HopLimit.Present {
		b = append(b, typeHopLimit, 1, i.HopLimit.Value)
	}
	b = appendUnlessNil(b, typeParameters, i.Parameters)
	b = appendUnlessNil(b, typeInterestSigInfo, i.SignatureInfo)
	b = appendUnlessNil(b, typeInterestSig, i.SignatureValue)
	return finish(b, start)
}

func (i *Interest) decode(b []byte) (err error) {
	if i.Name, b, err = readName(b); err != nil {
		return err
	}
	if len(i.Name) == 0 {
		return syntaxError("an Interest's name is empty")
	}
	if typ, _, rest, err := ReadTLV(b); err == nil && typ == typeSelectors {
		_ = readFields(rest, interestFields, i.setField) // for the Nonce; the format is the fault to name
		return ErrOldFormat
	}
	return readFields(b, interestFields, i.setField)
}

func (i *Interest) setField(typ uint32, value []byte) (err error) {
	switch typ {
	case typeCanBePrefix, typeMustBeFresh:
		if len(value) != 0 {
			return syntaxError("CanBePrefix or MustBeFresh is not empty")
		}
		if typ == typeCanBePrefix {
			i.CanBePrefix = true
		} else {
			i.MustBeFresh = true
		}
	case typeForwardingHint:
		i.ForwardingHint = value
	case typeNonce:
		if len(value) != 4 {
			return syntaxError("Nonce is not 4 bytes long")
		}
		i.Nonce = Some(binary.BigEndian.Uint32(value))
	case typeLifetime:
		i.Lifetime.Present = true
		i.Lifetime.Value, err = readMillis(value)
	case typeHopLimit:
		if len(value) != 1 {
			return syntaxError("HopLimit is not 1 byte long")
		}
		i.HopLimit = Some(value[0])
	case typeParameters:
		i.Parameters = value
	case typeInterestSigInfo:
		i.SignatureInfo = value
	case typeInterestSig:
		i.SignatureValue = value
	}
	return err
}
