package ndn

import (
	"bytes"
	"crypto/sha256"
	"iter"
	"math"
	"slices"
)

// Name is the TLV-VALUE of a Name element: its encoded components, end to end.
type Name []byte

// ComponentType is the TLV type of a name component.
type ComponentType uint16

// Component types of the packet format and the naming conventions.
const (
	ImplicitDigest   ComponentType = 1
	ParametersDigest ComponentType = 2
	Generic          ComponentType = 8
	Segment          ComponentType = 50
	byteOffset       ComponentType = 52
	version          ComponentType = 54
	timestamp        ComponentType = 56
	sequenceNumber   ComponentType = 58
)

// Append returns a copy of n with one more component.
func (n Name) Append(typ ComponentType, value []byte) Name {
	return AppendComponent(slices.Clip(n), typ, value)
}

// AppendNumber returns a copy of n with one more component that holds an
// integer, such as a Segment.
func (n Name) AppendNumber(typ ComponentType, v uint64) Name {
	return appendInteger(slices.Clip(n), uint32(typ), v)
}

// AppendComponent is Name.Append without the copy: like the built-in append,
// it uses the spare capacity of dst.
func AppendComponent(dst Name, typ ComponentType, value []byte) Name {
	return appendTLV(dst, uint32(typ), value)
}

// Equal reports whether both names have the same components.
func (n Name) Equal(other Name) bool { return bytes.Equal(n, other) }

// HasPrefix reports whether n begins with the components of prefix.
func (n Name) HasPrefix(prefix Name) bool { return bytes.HasPrefix(n, prefix) }

// Components yields each component's type and value. It stops at damage.
func (n Name) Components() iter.Seq2[ComponentType, []byte] {
	return func(yield func(ComponentType, []byte) bool) {
		for rest := n; len(rest) > 0; {
			typ, value, next, err := readComponent(rest)
			if err != nil || !yield(typ, value) {
				return
			}
			rest = next
		}
	}
}

func readComponent(b []byte) (ComponentType, []byte, []byte, error) {
	t, value, rest, err := ReadTLV(b)
	typ := ComponentType(t)
	switch {
	case err != nil:
	case t > math.MaxUint16:
		err = syntaxError("a component's type is above 65535")
	case typ <= ParametersDigest && len(value) != sha256.Size:
		err = syntaxError("a digest component is not 32 bytes long")
	}
	return typ, value, rest, err
}

// readName splits the Name off the value of an Interest or Data.
func readName(b []byte) (Name, []byte, error) {
	typ, name, rest, err := ReadTLV(b)
	if err == nil && typ != typeName {
		err = syntaxError("the first field is not a Name")
	}
	for left := name; err == nil && len(left) > 0; {
		_, _, left, err = readComponent(left)
	}
	return name, rest, err
}
