package loader

import (
	"errors"
	"fmt"
	"runtime"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/sets"
	"github.com/utilcache/utilcache/internal/node/datapath"
)

// slot is one of the store's slots, in memory shared with the datapath. See bpf/store/slots.h.
type slot struct {
	index    uint32
	words    []uint64      // the version, the rest of the header, and as far as a name can reach
	set      *datapath.Set // nil under a plan
	setIndex int
	way      uint32
}

const (
	slotWords = (entryHeader + 16 + len(datapath.OverflowGroup{}.Of[0].Name.Bytes)) / 8
	// byEraser marks a slot's lock as held by a process, which unlike the datapath can die with it.
	byEraser = 1 << 63
	// slotPatience is far longer than anybody alive holds a slot.
	slotPatience = 2 * time.Second
)

func (n *Node) eachInSlots(c *datapath.Config, under prefixes, each func(slot, stored) error) (err error) {
	slots, err := datapath.Mmap(n.maps[datapath.MapSlots])
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, unix.Munmap(slots)) }()
	allSets, err := datapath.Mmap(n.maps[datapath.MapSets])
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, unix.Munmap(allSets)) }()

	size, snapshot := int(n.maps[datapath.MapSlots].ValueSize()), new([slotWords]uint64)
	for index := range n.maps[datapath.MapSlots].MaxEntries() {
		at := slot{index: index, words: unsafe.Slice((*uint64)(unsafe.Pointer(&slots[int(index)*size])), slotWords), setIndex: -1}
		if c.Sets > 0 && c.Capacity > 0 {
			// The inverse of slot_of.
			set, way := index/(c.Ways+1), index%(c.Ways+1)
			if set >= c.WiderSets {
				set, way = (index-c.WiderSets)/c.Ways, (index-c.WiderSets)%c.Ways
			}
			at.setIndex, at.way = int(set), way
			at.set = (*datapath.Set)(unsafe.Pointer(&allSets[uintptr(set)*unsafe.Sizeof(datapath.Set{})]))
		}
		if err := at.read(snapshot); err != nil {
			return err
		}
		if s, ok := storedUnder(asBytes(snapshot[:]), under); ok {
			if err := each(at, s); err != nil {
				return err
			}
		}
	}
	return nil
}

func asBytes(words []uint64) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(&words[0])), 8*len(words))
}

// read copies the slot as it was at one moment. The loads are atomic for their order.
func (s slot) read(to *[slotWords]uint64) error {
	for {
		version, err := s.settled()
		if err != nil {
			return err
		}
		for i := range to {
			to[i] = atomic.LoadUint64(&s.words[i])
		}
		if atomic.LoadUint64(&s.words[0]) == version {
			return nil
		}
	}
}

// settled waits for an even version. It frees a slot whose eraser died, which
// would otherwise be lost for good; erase leaves it usable at every step.
func (s slot) settled() (uint64, error) {
	var held uint64
	var since time.Time
	for ; ; runtime.Gosched() {
		switch version := atomic.LoadUint64(&s.words[0]); {
		case version&1 == 0:
			return version, nil
		case version != held:
			held, since = version, time.Now()
		case time.Since(since) < slotPatience:
		case version&byEraser != 0:
			s.unlock(version)
		default:
			return 0, fmt.Errorf("slot %d has been locked for %v", s.index, slotPatience)
		}
	}
}

func (s slot) unlock(held uint64) { atomic.CompareAndSwapUint64(&s.words[0], held, held&^byEraser+1) }

// erase empties the slot if, once locked, it still holds something under the prefixes.
func (s slot) erase(under prefixes, tails *ebpf.Map) (bool, error) {
	for {
		version, err := s.settled()
		if err != nil {
			return false, err
		}
		if held := version + 1 | byEraser; atomic.CompareAndSwapUint64(&s.words[0], version, held) {
			defer s.unlock(held)
			break
		}
	}
	entry, ok := storedUnder(asBytes(s.words), under)
	if !ok {
		return false, nil
	}
	// With no name and no length, the slot is as if never used.
	atomic.StoreUint64(&s.words[unsafe.Offsetof(entry.NameLen)/8], 0)
	atomic.StoreUint64(&s.words[unsafe.Offsetof(entry.Len)/8], 0)
	var err error
	if entry.Len > slotData {
		err = unlessGone(tails.Delete(s.index))
	}
	if s.set != nil {
		s.set.Tags[s.way], s.set.Bar = 0, 0
	}
	return true, err
}

// rank is what the slot is worth to its set, in natural units.
func (s slot) rank(by *sets.Rank) float64 {
	if s.set == nil {
		return 0
	}
	way := s.set.Ways[s.way]
	return by.Shown(by.Worth(
		&sets.Clocks{Clock: s.set.Clock, Span: s.set.Span, Epoch: s.set.Epoch, Burst: s.set.Burst},
		&sets.Way{History: sets.History{When: way.History.When, Count: way.History.Count}, EWMA: way.Ewma},
	))
}
