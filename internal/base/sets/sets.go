// Package sets models the datapath's set-associative store. Given the same
// hashes and costs it makes the same decisions, so it follows bpf/set.h and
// bpf/rank.h function for function.
package sets

import (
	"iter"
	"math"
)

// Rank is what a set evicts by.
type Rank int

// The ranks of the kernel's policies.
const (
	LRU Rank = iota
	LFU
	LCU
	Utility
)

// Policy is a rank and a gate.
type Policy struct {
	Rank Rank
	// Coin means that a request is effective with probability w̄/w̄max.
	// The toss is the caller's.
	Coin bool
}

// Policies holds the kernel's policies that use sets, by name.
var Policies = map[string]Policy{
	"lce-lru": {LRU, false}, "u-lru": {LRU, true},
	"lce-lfu": {LFU, false}, "u-lfu": {LFU, true},
	"lcu": {LCU, false}, "utility": {Utility, false},
}

const (
	maxWays   = 16
	ghostRows = 128
	ghostWays = 8
	costScale = 256
)

type way struct {
	history
	mean uint64
	hash uint64
}

type set struct {
	tags [maxWays]uint16
	clocks
	ways   []way
	ghosts [][ghostWays]history
}

// Store is one node's cache. It knows contents by 64-bit hashes, whose bits must all look random.
type Store struct {
	sets []set
}

// New makes an empty store of exactly capacity slots.
func New(rank Rank, capacity int) *Store {
	s := &Store{sets: make([]set, (capacity+maxWays-1)/maxWays)}
	for i := range s.sets {
		set := &s.sets[i]
		set.rank = rank
		set.ways = make([]way, (capacity+len(s.sets)-1-i)/len(s.sets))
		if rank != LRU {
			set.ghosts = make([][ghostWays]history, ghostRows)
		}
	}
	return s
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
	if i < 0 || set.ways[i].hash != hash {
		return 0, false
	}
	return float64(set.ways[i].mean) / costScale, true
}

// Hit reports whether a content is stored, and if so counts an effective request for it.
func (s *Store) Hit(hash uint64) bool {
	set, i := s.locate(hash)
	if i < 0 || set.ways[i].hash != hash {
		return false
	}
	set.noteRequest(&set.ways[i].history)
	return true
}

// All yields the stored contents.
func (s *Store) All() iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		for i := range s.sets {
			for j, way := range s.sets[i].ways {
				if s.sets[i].tags[j] != 0 && !yield(way.hash) {
					return
				}
			}
		}
	}
}

// Offer counts an effective request that missed, as its Data arrives, and
// reports whether the Data is stored. mean is the content's w̄.
func (s *Store) Offer(hash uint64, mean float64) bool {
	set, i := s.locate(hash)
	if set == nil {
		return false
	}
	newcomer := way{history{check: checkOf(hash)}, uint64(math.Round(mean * costScale)), hash}
	if i >= 0 && set.ways[i].check == newcomer.check {
		newcomer.history = set.ways[i].history
		set.noteRequest(&newcomer.history)
		set.ways[i] = newcomer
		return true
	}
	ghost := &history{}
	if set.rank != LRU {
		ghost = set.ghostOf(tagOf(hash), newcomer.check)
		newcomer.history = *ghost
	}
	set.noteRequest(&newcomer.history)
	if i < 0 {
		i = set.findVictim()
	}
	victim, taken := &set.ways[i], set.tags[i] != 0
	if w := set.weights(); taken && (set.rank == LFU || set.rank == Utility) && set.worth(&newcomer, w) <= set.worth(victim, w) {
		*ghost = newcomer.history
		return false
	}
	ghost.count = 0
	if taken && set.rank != LRU {
		*set.ghostOf(set.tags[i], victim.check) = victim.history
	}
	set.tags[i], *victim = tagOf(hash), newcomer
	return true
}

// ghostOf returns the history of a content that is not stored, which takes the least one's place if it is new.
func (s *set) ghostOf(tag, check uint16) *history {
	row := &s.ghosts[tag%ghostRows]
	for i := range row {
		if row[i].check == check && row[i].count > 0 {
			return &row[i]
		}
	}
	place, least, w := 0, uint64(math.MaxUint64), s.weights()
	for i := 0; i < len(row) && least > 0; i++ {
		var value uint64
		if row[i].count > 0 {
			value = s.demand(&row[i], w)
		}
		if value < least {
			place, least = i, value
		}
	}
	row[place] = history{check: check}
	return &row[place]
}

// findVictim returns a free way, or else the one worth least.
func (s *set) findVictim() (victim int) {
	least, w, moved := uint64(math.MaxUint64), s.weights(), false
	for i := range s.ways {
		if s.tags[i] == 0 {
			victim = i
			break
		}
		moved = s.fellSilent(&s.ways[i].history) || moved
		if value := s.worth(&s.ways[i], w); value < least {
			victim, least = i, value
		}
	}
	if moved && s.span > minSpan {
		s.forget()
	}
	return victim
}
