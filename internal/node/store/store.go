// Package store reads, erases and fills a node's content store from Go, and keeps it in a file.
//
// A store is read and erased while it serves, by the protocols of bpf/store. It is filled only
// before its node is attached, so that takes no lock. See Import.
package store

import (
	"errors"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/policies"
	"github.com/utilcache/utilcache/internal/base/sets"
	"github.com/utilcache/utilcache/internal/base/ulc"
	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/ewma"
	"github.com/utilcache/utilcache/internal/node/pin"
)

// Node is what must be known of a node to make sense of its store.
type Node struct {
	Maps   datapath.Maps
	Layout pin.Layout
	Config *datapath.Config
	Policy policies.Policy
	Hash   func(name []byte) uint64
	// Now reads the datapath's clock, which may then be up to clockError ahead.
	Now func() (ticks uint64, tick time.Duration, err error)
}

// A table is one way to lay a store out.
type table interface {
	// scan yields each entry, with its standing.
	scan(each func(*Entry) error) error
	// sizes yields the length of each entry's Data, or 0 for an empty place, and reads no more than it must.
	sizes(each func(int)) error
	// read fetches the whole of the entry at a place, if there is one, and leaves e's standing alone.
	read(at uint64, e *Entry) (bool, error)
	// erase empties a place, unless what is there by now is not doomed.
	erase(at uint64, doomed func(*Entry) bool) (bool, error)
	// fill takes the best of some candidates, which are in the order of their hashes, and marks those.
	fill(im *Import, candidates []candidate) error
}

// A Store is a node's, open. It takes one caller at a time.
type Store struct {
	Node
	table    table
	header   int        // bytes before the Data in an entry
	shape    sets.Shape // as far as it weighs sizes
	costs    *ewma.Reader
	probes   ulc.Clock
	mappings [][]byte
}

// Open opens the store of a node of this build, or of a release.
func Open(n Node) (_ *Store, err error) {
	s := &Store{Node: n, header: headerSize, shape: sets.Shape{
		Shards: int(n.Config.Shards), OwnBytes: n.Config.OwnBytes != 0, PerByte: n.Config.PerByte != 0, Unit: int(n.Config.Unit),
	}}
	if n.Policy.RankName == policies.Own { // which weighs sizes itself
		s.shape.PerByte = false
	}
	defer func() {
		if err != nil {
			s.Close()
		}
	}()
	maps := pin.StoreMaps
	if n.Layout.IsFirst(datapath.MapSlots, datapath.MapTails, datapath.MapLrumap) {
		// Its entries end before the sums of parts, and it has no shards.
		maps, s.header = []string{datapath.MapSets, datapath.MapGhostRows}, int(unsafe.Offsetof(datapath.Entry{}.Parts))
	}
	if err := n.Layout.Check(maps...); err != nil {
		return nil, err
	}
	if n.Layout.Check(ewma.Maps...) == nil { // or else each entry's own cost stands in
		if s.costs, err = ewma.NewReader(n.Maps); err != nil {
			return nil, err
		}
	}
	clock, err := s.setting(datapath.SETTING_PROBE_CLOCK)
	if err != nil {
		return nil, err
	}
	s.probes = ulc.Clock{Ticks: uint32(clock), Era: uint32(clock >> 32)}
	switch {
	case n.Policy.RankName == policies.LRUMap:
		s.table = newLRUMap(s)
	case n.Config.Shards > 0:
		s.table, err = openBlocks(s)
	default:
		s.table, err = openSlots(s)
	}
	return s, err
}

// Close lets go of the store's memory. The maps stay open.
func (s *Store) Close() {
	for _, memory := range s.mappings {
		_ = unix.Munmap(memory) // only a wrong address fails
	}
	s.costs.Close()
	s.mappings, s.costs = nil, nil
}

// mmap shares one of a store's arrays, until the store is closed.
func mmap[T any](s *Store, name string) ([]T, error) {
	memory, err := datapath.Mmap(s.Maps[name])
	if err == nil {
		s.mappings = append(s.mappings, memory)
	}
	return sliceOf[T](memory), err
}

// sliceOf sees the same memory as another type.
func sliceOf[To, From any](s []From) []To {
	return unsafe.Slice((*To)(unsafe.Pointer(unsafe.SliceData(s))), uintptr(len(s))*unsafe.Sizeof(*new(From))/unsafe.Sizeof(*new(To)))
}

// load copies words that the datapath may be writing. The loads are atomic for their order.
func load(to, from []uint64) {
	for i := range from {
		to[i] = atomic.LoadUint64(&from[i])
	}
}

// setting is 0 for one that the node's release did not have.
func (s *Store) setting(which datapath.Setting) (uint64, error) {
	value, err := s.Maps.Get(which)
	return value, unlessGone(err)
}

func unlessGone(err error) error {
	if errors.Is(err, ebpf.ErrKeyNotExist) {
		return nil
	}
	return err
}

// hashOf is what the store knows an entry by; see propose in bpf/pipeline/packet.h.
func (s *Store) hashOf(e *Entry) uint64 {
	const golden = 0x9e3779b97f4a7c15
	hash := s.Hash(e.Key())
	if s.Policy.RankName == policies.Plan {
		return hash
	}
	if e.KeyLen < len(e.Name) {
		hash ^= golden
	}
	return hash ^ uint64(e.Forwarder)*golden
}

// Each yields the entries, in no order. One that comes or goes during the call may or may not be there.
func (s *Store) Each(yield func(*Entry) error) error {
	return s.table.scan(func(e *Entry) error {
		var mean uint64
		if mean, e.Estimated = s.costs.Get(s.Hash(e.Key())); e.Estimated {
			e.Mean = mean
		} else {
			e.Mean = s.unweigh(e)
		}
		e.due = e.round != s.probes.RoundOf(s.hashOf(e))
		return yield(e)
	})
}

// Census counts the entries and the bytes of their Data. One that comes or goes during the call may or may not count.
func (s *Store) Census() (entries int, bytes int64, err error) {
	err = s.table.sizes(func(size int) { entries, bytes = entries+min(size, 1), bytes+int64(size) })
	return entries, bytes, err
}

// lenOf reads the length in a struct entry that the datapath may be writing.
func lenOf(entry []uint64) int {
	const at = unsafe.Offsetof(datapath.Entry{}.Len)
	return int(uint16(atomic.LoadUint64(&entry[at/8]) >> (at % 8 * 8)))
}

func (s *Store) read(at uint64, e *Entry) (bool, error) { return s.table.read(at, e) }

// Erase removes what is stored under any of some prefixes, and counts it. Data that arrives during the call may stay.
func (s *Store) Erase(under ...[]byte) (erased int, err error) {
	doomed := func(e *Entry) bool { return e.isUnder(under) }
	err = s.table.scan(func(e *Entry) error {
		if !doomed(e) {
			return nil
		}
		done, err := s.table.erase(e.at, doomed)
		if done {
			erased++
		}
		return err
	})
	return erased, err
}
