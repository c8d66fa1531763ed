// Package sets models the datapath's set-associative store. Given the same
// hashes and costs it makes the same decisions, so it follows bpf/store/sets.h
// and blocks.h function for function.
package sets

import (
	"cmp"
	"iter"
	"math"
	"slices"
	"unsafe"
)

const (
	ghostWays = 8
	barTime   = 16
	sample    = 16
)

// shard is sets that have one set of clocks. In a store of slots, each set is its own.
type shard struct {
	Clocks
	bar           uint64
	barAt, era    uint16
	sets          []set
	hand          int
	entries, held int
}

type set struct {
	tags [Ways]uint16
	*shard
	rank   *Rank
	ways   []Way
	hashes [Ways]uint64
	sizes  *[Ways]int // the bytes that each way holds, in a store that counts them
	ghosts [][ghostWays]History
}

// Store is one node's cache. It knows contents by 64-bit hashes, whose bits must all look random.
type Store struct {
	// Era is that of the node's ulc.Clock.
	Era      uint32
	shape    Shape
	sets     []set
	newcomer Way
}

// New makes an empty store.
func New(rank *Rank, shape Shape) *Store {
	s := &Store{shape: shape, sets: make([]set, shape.Sets())}
	shards := make([]shard, cmp.Or(shape.Shards, len(s.sets)))
	for i := range s.sets {
		set, each := &s.sets[i], len(s.sets)/len(shards)
		set.rank, set.shard = rank, &shards[i/each]
		set.sets, set.Shared = s.sets[i-i%each:][:each], shape.Shards > 0
		set.ways = make([]Way, (shape.Slots+len(s.sets)-1-i)/len(s.sets))
		set.ghosts = make([][ghostWays]History, shape.GhostRows(rank))
		if set.Shared {
			set.sizes = new([Ways]int)
		}
	}
	return s
}

// SlotBytes is the memory that New takes for each slot of InSlots, which is more than for any other.
func SlotBytes(rank *Rank) float64 {
	return float64(unsafe.Sizeof(set{})+unsafe.Sizeof(shard{})+Ways*unsafe.Sizeof(Way{})+uintptr(rank.GhostRows)*ghostBytes) / Ways
}

func tagOf(hash uint64) uint16   { return max(uint16(hash), 1) }
func checkOf(hash uint64) uint16 { return uint16(hash >> 16) }

// locate returns a hash's set, and the way with its tag and its check or -1.
func (s *Store) locate(hash uint64) (*set, int) {
	if len(s.sets) == 0 {
		return nil, -1
	}
	set, tag := &s.sets[(hash>>32)*uint64(len(s.sets))>>32], tagOf(hash)
	for i := range set.tags {
		if set.tags[i] == tag && set.ways[i].Check == checkOf(hash) {
			return set, i
		}
	}
	return set, -1
}

// Holds reports whether a content is stored, and the w̄ that it was stored with, as Weigh has it. It changes nothing.
func (s *Store) Holds(hash uint64) (mean float64, ok bool) {
	set, i := s.locate(hash)
	if i < 0 || set.hashes[i] != hash {
		return 0, false
	}
	return float64(set.ways[i].EWMA) / CostScale, true
}

// Hit reports whether a content is stored, and if so counts an effective request for it.
func (s *Store) Hit(hash uint64) bool {
	set, i := s.locate(hash)
	if i < 0 || set.hashes[i] != hash {
		return false
	}
	set.rank.Request(&set.Clocks, &set.ways[i].History)
	return true
}

// All yields the stored contents.
func (s *Store) All() iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		for i := range s.sets {
			for j, hash := range s.sets[i].hashes {
				if s.sets[i].tags[j] != 0 && !yield(hash) {
					return
				}
			}
		}
	}
}

// Pass is Offer for a request that is not effective: all it does is to give a stored content its w̄ and size.
func (s *Store) Pass(hash uint64, mean float64, size int) { s.arrive(hash, mean, size, false) }

// Offer counts an effective request that missed, as its Data arrives, and
// reports whether the Data is stored. mean is the content's w̄, and size its bytes.
func (s *Store) Offer(hash uint64, mean float64, size int) bool {
	return s.arrive(hash, mean, size, true)
}

func (s *Store) arrive(hash uint64, mean float64, size int, effective bool) bool {
	set, i := s.locate(hash)
	if set == nil || set.Shared && s.shape.Held(size) > s.shape.ShardRoom {
		return false
	}
	set.enter(uint16(s.Era))
	rank, clocks, stored := set.rank, &set.Clocks, i >= 0
	// It takes shape in the Store, since the rank's functions would send a local to the heap.
	newcomer := &s.newcomer
	*newcomer = Way{History{Check: checkOf(hash)}, s.shape.Weigh(rank, uint64(math.Round(mean*CostScale)), size)}
	switch {
	case stored:
		if newcomer.History = set.ways[i].History; effective {
			rank.Request(clocks, &newcomer.History)
		}
		set.vacate(i)
	case !effective:
		return false
	default:
		if rank.Demand != nil {
			newcomer.History = set.takeGhost(tagOf(hash), checkOf(hash))
		}
		if rank.Missed != nil {
			rank.Missed(clocks, &newcomer.History)
		}
		rank.Request(clocks, &newcomer.History)
		if i = set.wayFor(newcomer); i >= 0 {
			set.evict(i, newcomer)
		}
	}
	if i < 0 || set.Shared && !set.makeRoom(s.shape.ShardRoom-s.shape.Held(size), newcomer, stored) {
		set.putGhost(tagOf(hash), newcomer.History)
		return false
	}
	set.tags[i], set.hashes[i], set.ways[i] = tagOf(hash), hash, *newcomer
	if set.Shared {
		set.sizes[i] = s.shape.Held(size)
		set.entries, set.held = set.entries+1, set.held+set.sizes[i]
		set.Stride = uint16(set.entries / Ways)
	}
	return true
}

func (s *set) enter(era uint16) {
	if s.rank.Forget != nil && s.era != era {
		s.era, s.bar = era, 0
		// Only the first set's clocks are the shard's.
		for i, clocks := 0, &s.Clocks; i < len(s.sets); i, clocks = i+1, new(Clocks) {
			s.rank.Forget(clocks, s.sets[i].ways)
		}
	}
}

func (s *set) vacate(way int) {
	if s.tags[way] = 0; s.Shared {
		s.entries, s.held = s.entries-1, s.held-s.sizes[way]
	}
}

func (s *set) evict(way int, newcomer *Way) {
	if s.tags[way] == 0 {
		return
	}
	s.putGhost(s.tags[way], s.ways[way].History)
	if s.rank.Evict != nil {
		s.rank.Evict(&s.Clocks, &s.ways[way], &newcomer.History)
	}
	s.vacate(way)
}

func (s *set) loses(newcomer *Way, bar uint64) bool {
	return s.rank.Bid != nil && s.rank.Bid(&s.Clocks, newcomer) < bar
}

// wayFor returns the way that a newcomer wins, or -1.
func (s *set) wayFor(newcomer *Way) int {
	if uint16(s.Clock)-s.barAt < barTime && s.loses(newcomer, s.bar/2) {
		return -1
	}
	way, bar := slices.Index(s.tags[:len(s.ways)], 0), uint64(0)
	if way < 0 {
		v := victim{worth: math.MaxUint64}
		s.search(&v)
		way, bar = v.way, s.rank.Worth(&s.Clocks, &s.ways[v.way])+1
	}
	if !s.Shared && s.rank.Bid != nil {
		s.bar, s.barAt = bar, uint16(s.Clock)
	}
	if s.loses(newcomer, bar) {
		return -1
	}
	return way
}

// makeRoom evicts until the shard holds no more than so many bytes, unless the newcomer loses first.
func (s *set) makeRoom(most int, newcomer *Way, stored bool) bool {
	for s.held > most {
		v := victim{worth: math.MaxUint64}
		for i := 0; i < len(s.sets) && v.seen < sample; i++ {
			s.sets[s.hand].search(&v)
			s.hand = (s.hand + 1) % len(s.sets)
		}
		if s.rank.Bid != nil && !stored {
			s.bar, s.barAt = s.rank.Worth(&s.Clocks, &v.set.ways[v.way])+1, uint16(s.Clock)
			if s.loses(newcomer, s.bar) {
				return false
			}
		}
		v.set.evict(v.way, newcomer)
	}
	return true
}

func (s *set) ghostRow(tag uint16) *[ghostWays]History { return &s.ghosts[int(tag)&(len(s.ghosts)-1)] }

// takeGhost takes a content's history out of its row. One that has none gets an empty one.
func (s *set) takeGhost(tag, check uint16) History {
	row := s.ghostRow(tag)
	for i, ghost := range row {
		if ghost.Check == check && ghost.Count > 0 {
			row[i].Count = 0
			return ghost
		}
	}
	return History{Check: check}
}

// putGhost keeps a history in the least one's place, if the rank keeps any.
func (s *set) putGhost(tag uint16, history History) {
	if s.rank.Demand == nil {
		return
	}
	row, place, least := s.ghostRow(tag), 0, uint64(math.MaxUint64)
	for i := range row {
		if row[i].Count == 0 {
			place = i
			break
		}
		if value := s.rank.Demand(&s.Clocks, &row[i]); value < least {
			place, least = i, value
		}
	}
	row[place] = history
}

// victim is the least of the residents that a search has seen.
type victim struct {
	set       *set
	way, seen int
	worth     uint64
}

func (s *set) search(v *victim) {
	corrected := false
	for i := range s.ways {
		if s.tags[i] == 0 {
			continue
		}
		if v.seen++; s.rank.Review != nil && s.rank.Review(&s.Clocks, &s.ways[i].History) {
			corrected = true
		}
		if worth := s.rank.Worth(&s.Clocks, &s.ways[i]); worth < v.worth {
			v.set, v.way, v.worth = s, i, worth
		}
	}
	if corrected && s.rank.Corrected != nil {
		s.rank.Corrected(&s.Clocks)
	}
}
