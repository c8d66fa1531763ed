package follow

import (
	"errors"

	"github.com/utilcache/utilcache/ndn"
)

// TLV types of NFD's management protocol.
const (
	typeName       = 7
	typeFaceID     = 105
	typeCost       = 106
	typeStrategy   = 107
	typeFlags      = 108
	typeURI        = 114
	typeEntry      = 128 // of any dataset
	typeNextHop    = 129
	typeLocalURI   = 129
	typeCapacity   = 131
	typeFaceScope  = 132
	typeLinkType   = 134
	typeStoreCount = 135
	typeMTU        = 137

	scopeLocal      = 1
	flagReliability = 1 << 1 // of a face
	flagServe       = 1 << 1 // of the content store
)

// State is what a forwarder has said of itself. Names are the keys, as TLV-VALUEs.
type State struct {
	Faces      map[uint64]Face
	FIB        map[string][]NextHop // in the forwarder's order
	Strategies map[string]ndn.Name
}

// Face is one of the forwarder's.
type Face struct {
	Remote, Local string // URIs
	LocalScope    bool   // it leads to an application on the host
	MultiAccess   bool
	Reliable      bool   // NDNLP's link reliability is on
	MTU           uint64 // the largest LpPacket; 0 if it was not given
}

// NextHop is a face's ID and its routing cost.
type NextHop struct{ Face, Cost uint64 }

// A record reads the fields of one element. It passes over unknown ones, and keeps its first error.
type record struct {
	value []byte
	err   *error
}

func (r record) fail(err error) {
	if *r.err == nil {
		*r.err = err
	}
}

// each yields the fields of one type.
func (r record) each(typ uint32) func(yield func(record) bool) {
	return func(yield func(record) bool) {
		for rest := r.value; len(rest) > 0 && *r.err == nil; {
			t, value, next, err := ndn.ReadTLV(rest)
			if r.fail(err); t == typ && !yield(record{value, r.err}) {
				return
			}
			rest = next
		}
	}
}

// field returns the last field of a type, and so reads all that could be damaged.
func (r record) field(typ uint32) record {
	last := record{err: r.err}
	for f := range r.each(typ) {
		last = f
	}
	return last
}

func (r record) required(typ uint32) record {
	f := r.field(typ)
	if f.value == nil {
		r.fail(errors.New("an entry lacks a field"))
	}
	return f
}

// integer is 0 for a field that is not there.
func (r record) integer() uint64 {
	if r.value == nil {
		return 0
	}
	v, err := ndn.ReadInteger(r.value)
	r.fail(err)
	return v
}

func (r record) name() ndn.Name {
	name := ndn.Name(r.required(typeName).value)
	var read ndn.Name
	for typ, value := range name.Components() {
		read = ndn.AppendComponent(read, typ, value)
	}
	if !read.Equal(name) {
		r.fail(errors.New("a name is damaged"))
	}
	return name
}

// entries yields those of a dataset. Anything else there might be a route that we cannot read.
func entries(dataset []byte, read func(record)) (err error) {
	for len(dataset) > 0 && err == nil {
		typ, value, rest, bad := ndn.ReadTLV(dataset)
		if bad != nil {
			return bad
		} else if typ != typeEntry {
			return errors.New("it holds something other than entries")
		}
		read(record{value, &err})
		dataset = rest
	}
	return err
}

func parseFaces(dataset []byte) (map[uint64]Face, error) {
	faces := map[uint64]Face{}
	return faces, entries(dataset, func(r record) {
		faces[r.required(typeFaceID).integer()] = Face{
			Remote:      string(r.required(typeURI).value),
			Local:       string(r.required(typeLocalURI).value),
			LocalScope:  r.required(typeFaceScope).integer() == scopeLocal,
			MultiAccess: r.required(typeLinkType).integer() != 0,
			Reliable:    r.field(typeFlags).integer()&flagReliability != 0,
			MTU:         r.field(typeMTU).integer(),
		}
	})
}

func parseFIB(dataset []byte) (map[string][]NextHop, error) {
	fib := map[string][]NextHop{}
	return fib, entries(dataset, func(r record) {
		var hops []NextHop
		for hop := range r.each(typeNextHop) {
			hops = append(hops, NextHop{hop.required(typeFaceID).integer(), hop.required(typeCost).integer()})
		}
		fib[string(r.name())] = hops
	})
}

func parseStrategies(dataset []byte) (map[string]ndn.Name, error) {
	strategies := map[string]ndn.Name{}
	return strategies, entries(dataset, func(r record) { strategies[string(r.name())] = r.required(typeStrategy).name() })
}

// parseStoreSize gives the packets that the content store can serve from. ndnd's capacity is
// that of one thread, and it does not say how many there are, so what they hold counts too.
func parseStoreSize(dataset []byte) (size uint64, err error) {
	err = entries(dataset, func(r record) {
		if r.required(typeFlags).integer()&flagServe != 0 {
			size = max(r.required(typeCapacity).integer(), r.field(typeStoreCount).integer())
		}
	})
	return size, err
}
