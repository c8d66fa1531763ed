package trace

import (
	"strconv"

	"github.com/cespare/xxhash/v2"

	"github.com/utilcache/utilcache/internal/base/hostmem"
)

// action is what a row does to its object.
type action uint8

const (
	lookup  action = iota
	partial        // a read that got a part: HTTP's 206
	failed         // a read whose answer no cache stores: HTTP's 5xx
	write
	remove
)

// version is what is known of the copies of an object.
type version struct {
	ttl, expires float64 // 0 for never
	part         int64   // the bytes of a partial copy
	number       uint32
	fetched      bool // a request has asked for this number
	stale        bool
	partial      bool
	missed       bool // the last read found no value, so a write is the fill of that miss
}

// versions turns rows into requests. As in NDN, a content never changes: once its copies
// can no longer answer, the object's requests are for a new one. So no policy needs to know.
type versions struct {
	source
	of      map[uint64]version // by the hash of an object's id
	others  *float64           // the memory that the trace takes beside
	last    row
	id, buf [maxID]byte
	long    []byte
}

func (v *versions) bytes() float64 { return versionBytes * float64(len(v.of)) }

// next returns a request, with ids of at most maxID bytes.
func (v *versions) next() (*row, error) {
	r := &v.last
	for r.repeats--; r.repeats < 0; {
		var err error
		if *r, err = v.source.next(); err != nil {
			return nil, err
		}
		r.object = shorten(r.content, &v.id)
		switch r.content = r.object; {
		case r.action == failed:
			r.content = v.name(r.object, "error", 0)
		case !r.mutable:
		case r.action >= write:
			v.change(r)
			r.repeats = -1
		default:
			if number := v.fetch(r); number > 0 {
				r.content = v.name(r.object, "v", number)
			}
		}
		// Writes alone can fill the memory, so the check cannot wait for a request.
		if bytes := *v.others + v.bytes(); bytes > hostmem.Room() {
			return nil, hostmem.Fit("the trace so far", bytes, "take a part of it")
		}
	}
	return r, nil
}

// name adds a zero byte, which no id in a text has.
func (v *versions) name(object []byte, kind string, number uint32) []byte {
	v.long = strconv.AppendUint(append(append(append(v.long[:0], object...), 0), kind...), uint64(number), 10)
	return shorten(v.long, &v.buf)
}

func (v *versions) change(r *row) {
	key := xxhash.Sum64(r.object)
	o, known := v.of[key]
	if !known && r.ttl == 0 {
		return
	}
	o.stale, o.missed = o.stale || r.action == remove || !o.missed, false
	if o.ttl, o.expires = r.ttl, 0; r.ttl > 0 {
		o.expires = r.time + r.ttl
	}
	v.of[key] = o
}

func (v *versions) fetch(r *row) uint32 {
	key := xxhash.Sum64(r.object)
	o := v.of[key]
	expired := o.expires > 0 && r.time >= o.expires
	if !o.fetched || o.stale || expired || o.partial && r.size > o.part {
		if o.fetched {
			o.number++
		}
		if r.ttl > 0 {
			o.ttl = r.ttl
		}
		if r.ttl > 0 || expired {
			o.expires = r.time + o.ttl
		}
		o.fetched, o.stale, o.partial, o.part = true, false, r.action == partial, r.size
	}
	o.missed = r.size == 0
	v.of[key] = o
	return o.number
}
