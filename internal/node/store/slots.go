package store

import (
	"fmt"
	"runtime"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/cilium/ebpf"

	"github.com/utilcache/utilcache/internal/base/sets"
	"github.com/utilcache/utilcache/internal/node/datapath"
)

const (
	// byEraser marks a slot's lock as held by a process, which unlike the datapath can die with it.
	byEraser = 1 << 63
	// slotPatience is far longer than anybody alive holds a slot.
	slotPatience = 2 * time.Second
)

// slots is the store of bpf/store/slots.h, in memory shared with the datapath. A place is a slot's index.
type slots struct {
	*Store
	words  []uint64
	stride int            // words in a slot
	sets   []datapath.Set // none under a plan
	tails  *ebpf.Map
	copied []uint64 // a slot and its tail
}

// tailStart is where in a Data its tail starts: in any layout, a tail ends with the largest.
func (t *slots) tailStart() int { return maxData - int(t.tails.ValueSize()) }

func openSlots(s *Store) (t *slots, err error) {
	t = &slots{Store: s, stride: int(s.Maps[datapath.MapSlots].ValueSize() / 8), tails: s.Maps[datapath.MapTails]}
	t.copied = make([]uint64, t.stride+int(t.tails.ValueSize()+7)/8)
	if t.words, err = mmap[uint64](s, datapath.MapSlots); err == nil && s.Config.Sets > 0 && s.Config.Capacity > 0 {
		t.sets, err = mmap[datapath.Set](s, datapath.MapSets)
	}
	return t, err
}

func (t *slots) slot(at uint64) []uint64 { return t.words[int(at)*t.stride:][:t.stride] }

// slotsOf returns a set's first slot and the number of its ways.
func (t *slots) slotsOf(set int) (first uint64, ways int) {
	ways, wider := int(t.Config.Ways), int(t.Config.WiderSets)
	if first = uint64(set*ways + min(set, wider)); set < wider {
		ways++
	}
	return first, ways
}

// setOf is the inverse of slotsOf.
func (t *slots) setOf(at uint64) (set, way int) {
	index, ways, wider := int(at), int(t.Config.Ways), int(t.Config.WiderSets)
	if index/(ways+1) < wider {
		return index / (ways + 1), index % (ways + 1)
	}
	return (index - wider) / ways, (index - wider) % ways
}

func (t *slots) scan(each func(*Entry) error) error {
	var e Entry
	var clocks sets.Clocks
	var standing sets.Way
	for at := range uint64(len(t.words) / t.stride) {
		e = Entry{Set: -1}
		if found, err := t.copy(at, &e, false); err != nil {
			return err
		} else if !found {
			continue
		}
		if t.sets != nil {
			index, way := t.setOf(at)
			set := &t.sets[index]
			e.Set, clocks, standing = index, clocksOf(set), wayOf(set, way)
			t.stand(&e, &clocks, &standing, taken(set.Tags[:]))
		}
		if err := each(&e); err != nil {
			return err
		}
	}
	return nil
}

func (t *slots) sizes(each func(int)) error {
	for at := range uint64(len(t.words) / t.stride) {
		each(lenOf(t.slot(at)))
	}
	return nil
}

func taken(tags []uint16) (ways int) {
	for _, tag := range tags {
		ways += int(min(tag, 1))
	}
	return ways
}

func (t *slots) read(at uint64, e *Entry) (bool, error) { return t.copy(at, e, true) }

// copy reads a slot as it was at one moment: all of it, or as far as a name can reach.
func (t *slots) copy(at uint64, e *Entry, whole bool) (bool, error) {
	slot, value := t.slot(at), sliceOf[byte](t.copied)
	if !whole {
		slot = slot[:(t.header+nameReach)/8]
	}
	for e.at = at; ; {
		version, err := t.settled(at)
		if err != nil || version == 0 {
			return false, err
		}
		load(t.copied, slot)
		found := e.decode(value[:8*len(slot)], t.header)
		if found && whole && !e.isWhole() {
			err = t.tails.Lookup(uint32(at), value[t.header+t.tailStart():][:t.tails.ValueSize()])
			found, e.Data = err == nil, value[t.header:][:min(e.Size, maxData)]
		}
		if atomic.LoadUint64(&slot[0]) == version {
			return found, unlessGone(err)
		}
	}
}

// settled waits for an even version. It frees a slot whose eraser died, which
// would otherwise be lost for good; erase leaves it usable at every step.
func (t *slots) settled(at uint64) (uint64, error) {
	var held uint64
	var since time.Time
	for lock := &t.slot(at)[0]; ; runtime.Gosched() {
		switch version := atomic.LoadUint64(lock); {
		case version&1 == 0:
			return version, nil
		case version != held:
			held, since = version, time.Now()
		case time.Since(since) < slotPatience:
		case version&byEraser != 0:
			unlock(lock, version)
		default:
			return 0, fmt.Errorf("slot %d has been locked for %v", at, slotPatience)
		}
	}
}

func unlock(lock *uint64, held uint64) { atomic.CompareAndSwapUint64(lock, held, held&^byEraser+1) }

func (t *slots) erase(at uint64, doomed func(*Entry) bool) (bool, error) {
	slot := t.slot(at)
	for {
		version, err := t.settled(at)
		if err != nil {
			return false, err
		}
		if held := version + 1 | byEraser; atomic.CompareAndSwapUint64(&slot[0], version, held) {
			defer unlock(&slot[0], held)
			break
		}
	}
	var e Entry
	if !e.decode(sliceOf[byte](slot), t.header) || !doomed(&e) {
		return false, nil
	}
	// With no name and no length, the slot is as if never used.
	atomic.StoreUint64(&slot[unsafe.Offsetof(datapath.Entry{}.NameLen)/8], 0)
	atomic.StoreUint64(&slot[unsafe.Offsetof(datapath.Entry{}.Len)/8], 0)
	if t.sets != nil {
		set, way := t.setOf(at)
		t.sets[set].Tags[way], t.sets[set].Bar = 0, 0
	}
	if e.isWhole() {
		return true, nil
	}
	return true, unlessGone(t.tails.Delete(uint32(at)))
}

func (t *slots) fill(im *Import, candidates []candidate) error {
	if t.sets == nil {
		return t.fillPlan(im, candidates)
	}
	var contenders []contender
	for index, group := range groups(candidates, len(t.sets)) {
		var clocks sets.Clocks
		clocks, contenders = t.contest(group, contenders)
		set, way := &t.sets[index], 0
		t.start(set, clocks, spanOf(group, im.span/float64(len(t.sets))))
		first, ways := t.slotsOf(index)
		for _, c := range contenders {
			if way == ways || c.clashesIn(set) {
				continue
			}
			if written, err := t.write(im, c.candidate, first+uint64(way)); err != nil {
				return err
			} else if written {
				c.install(set, way)
				way++
			}
		}
	}
	return nil
}

func (t *slots) fillPlan(im *Import, candidates []candidate) error {
	for i := range candidates {
		var at uint32
		err := t.Maps[datapath.MapPlan].Lookup(candidates[i].hash, &at)
		if err == nil {
			_, err = t.write(im, &candidates[i], uint64(at))
		} else {
			candidates[i].fate = unplanned
		}
		if unlessGone(err) != nil {
			return err
		}
	}
	return nil
}

func (t *slots) write(im *Import, c *candidate, at uint64) (bool, error) {
	e, err := im.take(c, at)
	if e == nil {
		return false, err
	}
	e.version = 2
	if rest := e.encode(sliceOf[byte](t.slot(at))); len(rest) == 0 {
		return true, nil
	}
	tail := sliceOf[byte](t.copied)[:t.tails.ValueSize()]
	clear(tail[copy(tail, e.Data[t.tailStart():]):])
	return true, t.tails.Put(uint32(at), tail)
}
