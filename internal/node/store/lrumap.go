package store

import (
	"reflect"
	"slices"
	"unsafe"

	"github.com/cilium/ebpf"

	"github.com/utilcache/utilcache/internal/node/datapath"
)

// lruMap is the store of bpf/store/lrumap.h. A place is a key. The kernel
// does not tell its order, so every entry that is read has the same recency.
type lruMap struct {
	*Store
	m            *ebpf.Map
	value, again []byte
}

func newLRUMap(s *Store) *lruMap {
	m := s.Maps[datapath.MapLrumap]
	return &lruMap{s, m, make([]byte, m.ValueSize()), make([]byte, m.ValueSize())}
}

// scan reads by batches, during which the kernel locks each bucket.
func (t *lruMap) scan(each func(*Entry) error) error {
	const batch = 256
	size := len(t.value)
	keys, values := make([]uint64, batch), make([]byte, batch*size)
	asArrays := reflect.SliceAt(reflect.ArrayOf(size, reflect.TypeFor[byte]()), unsafe.Pointer(&values[0]), batch).Interface()
	var e Entry
	for cursor := new(ebpf.MapBatchCursor); ; {
		read, end := t.m.BatchLookup(cursor, keys, asArrays, nil)
		for i, key := range keys[:read] {
			if e = (Entry{Set: -1, at: key}); e.decode(values[i*size:][:size], t.header) {
				if err := each(&e); err != nil {
					return err
				}
			}
		}
		if end != nil {
			return unlessGone(end)
		}
	}
}

func (t *lruMap) sizes(each func(int)) error {
	return t.scan(func(e *Entry) error {
		each(e.Size)
		return nil
	})
}

// read looks twice, since a lookup takes no lock, and can copy an element as it is being reused.
func (t *lruMap) read(key uint64, e *Entry) (bool, error) {
	for _, value := range [][]byte{t.value, t.again} {
		if err := t.m.Lookup(key, value); err != nil {
			return false, unlessGone(err)
		}
	}
	return e.decode(t.value, t.header) && e.version == sliceOf[uint64](t.again)[0], nil
}

// erase need not ask: one key is one name.
func (t *lruMap) erase(key uint64, _ func(*Entry) bool) (bool, error) {
	err := t.m.Delete(key)
	return err == nil, unlessGone(err)
}

// fill inserts the best last, which the map will then evict last. Under the coin, a map
// comes to hold what has the most requests × w̄, so there those are the best.
func (t *lruMap) fill(im *Import, candidates []candidate) error {
	order := make([]*candidate, len(candidates))
	for i := range candidates {
		order[i] = &candidates[i]
	}
	if t.Policy.Coin {
		slices.SortFunc(order, bySaving)
	} else {
		slices.SortFunc(order, byRecency)
	}
	order = order[max(len(order)-int(t.m.MaxEntries()), 0):]
	for i, c := range order {
		e, err := im.take(c, c.hash)
		if e != nil {
			const noHook = 3 // so that no write of the datapath's has the same version
			e.version = uint64(i)<<16 | noHook
			clear(t.value)
			e.encode(t.value)
			err = t.m.Put(c.hash, t.value)
		}
		if err != nil {
			return err
		}
	}
	// The map starts to evict a little before it is full.
	if int(datapath.LRUEntries(len(order))) <= int(t.m.MaxEntries()) {
		return nil
	}
	for _, c := range order {
		if err := t.m.Lookup(c.hash, t.value); unlessGone(err) != nil {
			return err
		} else if err != nil && c.fate == stored {
			c.fate = noRoom
		}
	}
	return nil
}
