package store

import (
	"bytes"
	"encoding/binary"
	"slices"
	"unsafe"

	"github.com/utilcache/utilcache/internal/base/headers"
	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/ndn"
)

const (
	maxName = 512
	// nameReach is the bytes of a Data within which its name ends.
	nameReach = 8 + maxName
	maxData   = 8800

	headerSize = int(unsafe.Offsetof(datapath.Entry{}.Data))
)

// An Entry is a stored Data packet, whatever holds it. Its slices last until the next one is read.
type Entry struct {
	Data       []byte   // at least as far as the end of Name
	Size       int      // of the whole Data
	Name       ndn.Name // within Data
	KeyLen     int      // bytes of Name that it answers: all, or the prefix that fetched it
	Cost       uint32   // the ULC that it came with
	FreshUntil uint64   // by the datapath's clock
	Forwarder  uint32   // see bpf/pipeline/host.h
	Standing
	// A full Set evicts its entry of least Rank. Set is -1, and Rank 0, in a store with no sets.
	Set  int
	Rank float64

	nameAt int
	round  uint8 // see bpf/store/probes.h
	due    bool  // its next hit sends a probe
	// These tell where it is in its store or file, and from anything else that was ever there.
	at, version uint64
}

// Key is the name that the entry answers.
func (e *Entry) Key() ndn.Name { return e.Name[:e.KeyLen] }

func (e *Entry) isWhole() bool { return len(e.Data) == e.Size }

func (e *Entry) isUnder(prefixes [][]byte) bool {
	return slices.ContainsFunc(prefixes, func(prefix []byte) bool { return bytes.HasPrefix(e.Name, prefix) })
}

// findName is false unless Data starts as a packet of Size bytes does, with a name that has room for the key.
func (e *Entry) findName() bool {
	const typeData, typeName = 6, 7
	outer, size := tlvHeader(e.Data, typeData)
	inner, length := tlvHeader(e.Data[outer:], typeName)
	e.nameAt = outer + inner
	if outer == 0 || inner == 0 || outer+size != e.Size || e.nameAt+length > len(e.Data) || length > maxName || e.KeyLen > length {
		return false
	}
	e.Name = e.Data[e.nameAt:][:length]
	return true
}

// tlvHeader returns the size of a TLV's type and length, or 0, and that length.
func tlvHeader(b []byte, typ byte) (size, length int) {
	const twoBytes = 253
	switch {
	case len(b) >= 2 && b[0] == typ && b[1] < twoBytes:
		return 2, int(b[1])
	case len(b) >= 4 && b[0] == typ && b[1] == twoBytes:
		return 4, int(binary.BigEndian.Uint16(b[2:]))
	}
	return 0, 0
}

// decode reads a struct entry of some size, and as much of its Data as follows. It is false for an empty one.
// Every layout starts with the fields that are read here.
func (e *Entry) decode(value []byte, header int) bool {
	h := (*datapath.Entry)(unsafe.Pointer(&value[0]))
	e.Size, e.KeyLen, e.Cost, e.FreshUntil, e.Forwarder = int(h.Len), int(h.NameLen), h.Cost, h.FreshUntil, h.Forwarder
	e.version, e.round = h.Version, h.ByPrefix>>1
	e.Data = value[header:min(header+e.Size, len(value))]
	// A write that fails leaves no key.
	return h.Name != 0 && e.findName() && (h.ByPrefix&1 != 0) == (e.KeyLen < len(e.Name))
}

// header is describe of bpf/store/store.h.
func (e *Entry) header() datapath.Entry {
	h := datapath.Entry{
		Version: e.version, FreshUntil: e.FreshUntil, Cost: e.Cost, Len: uint16(e.Size),
		NameLen: uint16(e.KeyLen), Name: uint8(e.nameAt), ByPrefix: e.round << 1, Forwarder: e.Forwarder,
	}
	if e.KeyLen < len(e.Name) {
		h.ByPrefix |= 1
	}
	// The node may have no UDP face today, but a successor that shares the store can. See sum_parts in bpf/rx/parsed.h.
	const mostInPart = 1400
	parts := (e.Size + mostInPart - 1) / mostInPart
	for i, size := 0, ((e.Size+parts-1)/parts+1)&^1; i*size < e.Size; i++ {
		h.Parts.Of[i] = headers.WireSum(e.Data[i*size : min((i+1)*size, e.Size)])
	}
	h.Sum = headers.WireSum(sliceOf[byte](h.Parts.Of[:]))
	return h
}

// encode writes the header and as much of the Data as fits, and returns the rest.
func (e *Entry) encode(value []byte) []byte {
	*(*datapath.Entry)(unsafe.Pointer(&value[0])) = e.header()
	return e.Data[copy(value[headerSize:], e.Data):]
}
