package policy

import (
	"math/bits"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// slots says which slot holds which content. It is a hash table with linear
// probing, sized once, so that steady eviction allocates nothing.
type slots struct {
	contents []int32 // by slot
	spare    []int32 // slots that were given up
	buckets  []bucket
	shift    int
}

type bucket struct{ key, slot int32 } // key is the content plus 1, or 0 for none

func newSlots(capacity int) slots {
	size := bits.Len(uint(capacity)) + 2
	return slots{make([]int32, 0, capacity), nil, make([]bucket, 1<<size), 32 - size}
}

func (s *slots) start(key int32) int { return int(uint32(key) * 0x9e3779b1 >> s.shift) }

// probe returns a content's bucket, or the empty one where it would go.
func (s *slots) probe(content int32) int {
	i := s.start(content + 1)
	for s.buckets[i].key != content+1 && s.buckets[i].key != 0 {
		i = (i + 1) & (len(s.buckets) - 1)
	}
	return i
}

func (s *slots) find(content int32) (slot int32, ok bool) {
	b := s.buckets[s.probe(content)]
	return b.slot, b.key != 0
}

func (s *slots) holds(content int32) bool { return s.buckets[s.probe(content)].key != 0 }

// add gives a content a free slot.
func (s *slots) add(content int32) (slot int32) {
	if last := len(s.spare) - 1; last >= 0 {
		slot, s.spare = s.spare[last], s.spare[:last]
		s.contents[slot] = content
	} else {
		slot, s.contents = int32(len(s.contents)), append(s.contents, content)
	}
	s.buckets[s.probe(content)] = bucket{content + 1, slot}
	return slot
}

// remove frees a taken slot.
func (s *slots) remove(slot int32) {
	hole, mask := s.probe(s.contents[slot]), len(s.buckets)-1
	for i := (hole + 1) & mask; s.buckets[i].key != 0; i = (i + 1) & mask {
		if (i-s.start(s.buckets[i].key))&mask >= (i-hole)&mask {
			s.buckets[hole], hole = s.buckets[i], i
		}
	}
	s.buckets[hole] = bucket{}
	s.spare = append(s.spare, slot)
}

// dense reports whether the caches' tables are small enough to be arrays.
func dense(s *scenario.Scenario) bool { return len(s.Topology.Caches())*s.Contents <= 1<<26 }

// table is what a node remembers of every content, held or not. Where arrays would be too large, it keeps only
// the contents that it has seen, by linear probing: a map would take twice the memory.
type table[T any] struct {
	values []T     // by content, or beside keys
	keys   []int32 // each a content plus 1, or 0 for none
	used   int
}

func newTable[T any](w *world) table[T] {
	if !w.dense {
		return table[T]{values: make([]T, 8), keys: make([]int32, 8)}
	}
	return table[T]{values: make([]T, w.Contents)}
}

// index returns where a content's value is, or would go.
func (t *table[T]) index(content int32) int {
	if t.keys == nil {
		return int(content)
	}
	i := int(uint64(uint32(content+1)*0x9e3779b1) * uint64(len(t.keys)) >> 32)
	for t.keys[i] != content+1 && t.keys[i] != 0 {
		if i++; i == len(t.keys) {
			i = 0
		}
	}
	return i
}

// at returns a content's value, which stays where it is until the next call.
func (t *table[T]) at(content int32) *T {
	i := t.index(content)
	if t.keys != nil && t.keys[i] == 0 {
		if 8*t.used >= 7*len(t.keys) {
			t.grow()
			i = t.index(content)
		}
		t.keys[i] = content + 1
		t.used++
	}
	return &t.values[i]
}

func (t *table[T]) grow() {
	keys, values := t.keys, t.values
	size := len(keys) + len(keys)/2
	t.keys, t.values = make([]int32, size), make([]T, size)
	for from, key := range keys {
		if key != 0 {
			to := t.index(key - 1)
			t.keys[to], t.values[to] = key, values[from]
		}
	}
}

func (t *table[T]) clear() {
	clear(t.values)
	clear(t.keys)
	t.used = 0
}

// get is at for reading: it adds nothing.
func (t *table[T]) get(content int32) T { return t.values[t.index(content)] }
