// Package sets models the datapath's set-associative store. Given the same
// hashes and costs it makes the same decisions, so it follows bpf/store/sets.h
// function for function.
package sets

import (
	"iter"
	"math"
	"slices"
	"unsafe"
)

const (
	ghostWays = 8
	barTime   = 16
)

type set struct {
	tags [Ways]uint16
	Clocks
	bar    uint64
	barAt  uint32
	era    uint32
	rank   *Rank
	ways   []Way
	hashes [Ways]uint64
	ghosts [][ghostWays]History
}

// Store is one node's cache. It knows contents by 64-bit hashes, whose bits must all look random.
type Store struct {
	// Era is that of the node's ulc.Clock.
	Era      uint32
	sets     []set
	newcomer Way
}

// New makes an empty store of exactly capacity slots.
func New(rank *Rank, capacity int) *Store {
	s := &Store{sets: make([]set, (capacity+Ways-1)/Ways)}
	for i := range s.sets {
		set := &s.sets[i]
		set.rank = rank
		set.ways = make([]Way, (capacity+len(s.sets)-1-i)/len(s.sets))
		set.ghosts = make([][ghostWays]History, rank.GhostRows)
	}
	return s
}

// SlotBytes is the memory that New takes for each slot.
func SlotBytes(rank *Rank) float64 {
	return float64(unsafe.Sizeof(set{})+Ways*unsafe.Sizeof(Way{})+uintptr(rank.GhostRows)*unsafe.Sizeof([ghostWays]History{})) / Ways
}

func tagOf(hash uint64) uint16   { return max(uint16(hash), 1) }
func checkOf(hash uint64) uint16 { return uint16(hash >> 16) }

// locate returns a hash's set, and the way with its tag or -1.
func (s *Store) locate(hash uint64) (*set, int) {
	if len(s.sets) == 0 {
		return nil, -1
	}
	set, tag := &s.sets[(hash>>32)*uint64(len(s.sets))>>32], tagOf(hash)
	for i := range set.tags {
		if set.tags[i] == tag {
			return set, i
		}
	}
	return set, -1
}

// Holds reports whether a content is stored, and the w̄ that it was stored with. It changes nothing.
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

// Pass is Offer for a request that is not effective: all it does is to give a stored content its w̄.
func (s *Store) Pass(hash uint64, mean float64) {
	set, i := s.locate(hash)
	if set == nil {
		return
	}
	if set.enter(s.Era); i >= 0 && set.ways[i].Check == checkOf(hash) {
		set.hashes[i], set.ways[i].EWMA = hash, scaled(mean)
	}
}

func scaled(mean float64) uint64 { return uint64(math.Round(mean * CostScale)) }

func (s *set) enter(era uint32) {
	if s.rank.Forget != nil && s.era != era {
		s.era, s.bar = era, 0
		s.rank.Forget(&s.Clocks, s.ways)
	}
}

// Offer counts an effective request that missed, as its Data arrives, and
// reports whether the Data is stored. mean is the content's w̄.
func (s *Store) Offer(hash uint64, mean float64) bool {
	set, i := s.locate(hash)
	if set == nil {
		return false
	}
	set.enter(s.Era)
	rank, clocks, check := set.rank, &set.Clocks, checkOf(hash)
	// It takes shape in the Store, since the rank's functions would send a local to the heap.
	newcomer := &s.newcomer
	*newcomer = Way{History{Check: check}, scaled(mean)}
	if i >= 0 && set.ways[i].Check == check {
		newcomer.History = set.ways[i].History
		rank.Request(clocks, &newcomer.History)
		set.hashes[i], set.ways[i] = hash, *newcomer
		return true
	}
	if rank.Demand != nil {
		newcomer.History = set.takeGhost(tagOf(hash), check)
	}
	if rank.Missed != nil {
		rank.Missed(clocks, &newcomer.History)
	}
	rank.Request(clocks, &newcomer.History)
	if i = set.wayFor(newcomer, i); i < 0 {
		set.putGhost(tagOf(hash), newcomer.History)
		return false
	}
	victim := &set.ways[i]
	if set.tags[i] != 0 {
		set.putGhost(set.tags[i], victim.History)
		if rank.Evict != nil {
			rank.Evict(clocks, victim, &newcomer.History)
		}
	}
	set.tags[i], set.hashes[i], *victim = tagOf(hash), hash, *newcomer
	return true
}

// wayFor returns the way that a newcomer wins, or -1. way is the one with the same tag, or -1.
func (s *set) wayFor(newcomer *Way, way int) int {
	loses := func(bar uint64) bool { return s.rank.Bid != nil && s.rank.Bid(&s.Clocks, newcomer) < bar }
	if way < 0 && s.Clock-s.barAt < barTime && loses(s.bar/2) {
		return -1
	}
	sought := way < 0
	if sought {
		way = s.findVictim()
	}
	var bar uint64
	if s.tags[way] != 0 && s.rank.Bid != nil {
		bar = s.rank.Worth(&s.Clocks, &s.ways[way]) + 1
	}
	if sought {
		s.bar, s.barAt = bar, s.Clock
	}
	if loses(bar) {
		return -1
	}
	return way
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

// findVictim returns a free way, or else the one worth least.
func (s *set) findVictim() (victim int) {
	if free := slices.Index(s.tags[:len(s.ways)], 0); free >= 0 {
		return free
	}
	least, corrected := uint64(math.MaxUint64), false
	for i := range s.ways {
		if s.rank.Review != nil && s.rank.Review(&s.Clocks, &s.ways[i].History) {
			corrected = true
		}
		if value := s.rank.Worth(&s.Clocks, &s.ways[i]); value < least {
			victim, least = i, value
		}
	}
	if corrected && s.rank.Corrected != nil {
		s.rank.Corrected(&s.Clocks)
	}
	return victim
}
