package loader

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/policies"
	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/pin"
)

// Entry is one stored Data packet. Names are the TLV-VALUE of a Name.
type Entry struct {
	Name []byte
	// Key is the name that it answers: Name, or for a copy that answers
	// CanBePrefix, the prefix that fetched it.
	Key  []byte
	Size int     // of the packet, in bytes
	ULC  uint32  // that it came with
	EWMA float64 // w̄, or ULC if the agent has given none
	// Fresh is how much longer it answers MustBeFresh, to within 20 ms; 0 if it is stale.
	Fresh time.Duration
	// A full Set evicts its entry of least Rank. Set is -1, and Rank 0, for a
	// policy with no sets.
	Set  int
	Rank float64
}

// Entries returns what is stored under a prefix, in no order. Each entry is
// whole; one that comes or goes during the call may or may not be there.
func (n *Node) Entries(prefix []byte) ([]Entry, error) {
	if err := n.canRead(pin.StoreMaps...); err != nil {
		return nil, err
	}
	c, err := n.constants()
	if err != nil {
		return nil, err
	}
	policy, err := loadedPolicy(c)
	if err != nil {
		return nil, err
	}
	means, err := n.Costs()
	if err != nil {
		return nil, err
	}
	now, tick, err := n.now()
	if err != nil {
		return nil, err
	}
	var entries []Entry
	add := func(s stored, set int, rank float64) {
		name := bytes.Clone(s.name)
		e := Entry{Name: name, Key: name[:s.NameLen], Size: int(s.Len), ULC: s.Cost, EWMA: float64(s.Cost), Set: set, Rank: rank}
		if mean, ok := means[(*hashKey)(&c.HashKey).sum(e.Key)]; ok {
			e.EWMA = mean
		}
		if s.FreshUntil > now {
			e.Fresh = time.Duration(s.FreshUntil-now) * tick
		}
		entries = append(entries, e)
	}
	if policy.RankName == policies.LRUMap {
		err = n.eachInMap(prefixes{prefix}, func(_ uint64, s stored) error { add(s, -1, 0); return nil })
	} else {
		err = n.eachInSlots(c, prefixes{prefix}, func(at slot, s stored) error { add(s, at.setIndex, at.rank(policy.Rank)); return nil })
	}
	if err != nil {
		return nil, fmt.Errorf("list the store: %w", err)
	}
	return entries, nil
}

// Erase removes what is stored under any of some prefixes, each the TLV-VALUE of a Name, and returns the
// number of entries removed. The node serves meanwhile, so Data that arrives during the call may stay. w̄ is kept.
func (n *Node) Erase(under ...[]byte) (erased int, err error) {
	if len(under) == 0 {
		return 0, nil
	}
	if err := n.canRead(pin.StoreMaps...); err != nil {
		return 0, err
	}
	c, err := n.constants()
	if err != nil {
		return 0, err
	}
	policy, err := loadedPolicy(c)
	if err != nil {
		return 0, err
	}
	if policy.RankName == policies.LRUMap {
		err = n.eachInMap(under, func(key uint64, _ stored) error {
			err := n.maps[datapath.MapLrumap].Delete(key)
			if err == nil {
				erased++
			}
			return unlessGone(err)
		})
	} else {
		err = n.eachInSlots(c, under, func(at slot, _ stored) error {
			done, err := at.erase(under, n.maps[datapath.MapTails])
			if done {
				erased++
			}
			return err
		})
	}
	if err != nil {
		return erased, fmt.Errorf("erase from the store: %w", err)
	}
	return erased, nil
}

func unlessGone(err error) error {
	if errors.Is(err, ebpf.ErrKeyNotExist) {
		return nil
	}
	return err
}

// stored is an entry's header, and its Data's name.
type stored struct {
	datapath.Entry
	name []byte
}

const entryHeader = int(unsafe.Offsetof(datapath.Entry{}.Data))

type prefixes [][]byte

// storedUnder reads the start of an entry. It is false for an empty one, or one under none of the prefixes.
func storedUnder(value []byte, under prefixes) (s stored, ok bool) {
	s.Entry = *(*datapath.Entry)(unsafe.Pointer(&value[0]))
	if s.Name == 0 {
		return s, false
	}
	// The name follows two types and two lengths, each length of one byte or three.
	data, start := value[entryHeader:], int(s.Name)
	length := int(data[start-1])
	if start == 8 {
		length = int(binary.BigEndian.Uint16(data[start-2:]))
	}
	s.name = data[start : start+length]
	return s, slices.ContainsFunc(under, func(prefix []byte) bool { return bytes.HasPrefix(s.name, prefix) })
}

// eachInMap reads by batches, during which the kernel locks each bucket. A
// plain lookup takes no lock, and can copy an element as it is being reused.
func (n *Node) eachInMap(under prefixes, each func(key uint64, s stored) error) error {
	const batch = 256
	m := n.maps[datapath.MapLrumap]
	size := int(m.ValueSize())
	keys, values := make([]uint64, batch), make([]byte, batch*size)
	asArrays := reflect.SliceAt(reflect.ArrayOf(size, reflect.TypeFor[byte]()), unsafe.Pointer(&values[0]), batch).Interface()
	for cursor := new(ebpf.MapBatchCursor); ; {
		read, end := m.BatchLookup(cursor, keys, asArrays, nil)
		for i, key := range keys[:read] {
			if s, ok := storedUnder(values[i*size:][:size], under); ok {
				if err := each(key, s); err != nil {
					return err
				}
			}
		}
		if end != nil {
			return unlessGone(end)
		}
	}
}

// constants reads back what the node was loaded with, which a pinned one knows in no other way.
// The fields that a later build has appended are zero.
func (n *Node) constants() (*datapath.Config, error) {
	at, c := n.handover.Layout.Config, new(datapath.Config)
	section, err := n.maps[at.Section].LookupBytes(uint32(0))
	if err != nil {
		return nil, fmt.Errorf("read the node's constants: %w", err)
	}
	copy(unsafe.Slice((*byte)(unsafe.Pointer(c)), unsafe.Sizeof(*c)), section[at.Offset:][:at.Size])
	return c, nil
}

// jiffy is the kernel's TICK_NSEC.
func jiffy(hz uint32) time.Duration {
	return (time.Second + time.Duration(hz/2)) / time.Duration(hz)
}

// sinceJiffyZero reads the datapath's clock: times(2) returns jiffies, in hundredths of a second.
func sinceJiffyZero() (time.Duration, error) {
	ticks, err := unix.Times(new(unix.Tms))
	if err != nil {
		return 0, fmt.Errorf("read the kernel's clock: %w", err)
	}
	return time.Duration(ticks) * 10 * time.Millisecond, nil
}
