package store

import (
	"cmp"
	"math"
	"slices"

	"github.com/utilcache/utilcache/internal/base/sets"
	"github.com/utilcache/utilcache/internal/node/datapath"
)

// Standing is what a store knows of an entry's worth, in terms that hold for every policy and size.
type Standing struct {
	Mean      uint64 // w̄, in 256ths
	Estimated bool   // the node's table has that w̄; else it is what the entry was stored with
	Count     uint16 // of its requests, as the policy has aged it; 0 if the policy does not count
	// Both are in requests for each entry of the store: those since its last, and those that Count is out of.
	Idle, Span float32
}

// stand reads an entry's way, one of so many residents that share some clocks.
func (s *Store) stand(e *Entry, clocks *sets.Clocks, way *sets.Way, residents int) {
	const clockBits = 24 // see bpf/policy/counts.h
	rank, share := s.Policy.Rank, 1/float32(max(residents, 1))
	worth := rank.Worth(clocks, way)
	e.Rank = rank.Shown(worth)
	e.Standing = Standing{
		Mean: way.EWMA, Count: way.Count, Span: share * float32(clocks.Span),
		Idle: share * float32((clocks.Clock-way.When>>8)%(1<<clockBits)),
	}
	switch {
	case rank.Demand != nil:
		e.Count = uint16(rank.Demand(clocks, &way.History) >> clockBits)
	case rank.Evict != nil: // Greedy Dual's clock counts worth, and ages a count by taking from it
		e.Idle = float32(clocks.Clock-way.When) / (float32(clocks.Clock) + 1)
		way.When = clocks.Clock
		e.Count = uint16(math.Ceil(float64(way.Count) * float64(worth) / float64(max(rank.Worth(clocks, way), 1))))
	}
}

// A contender is a candidate with the way that it would have.
type contender struct {
	*candidate
	way   sets.Way
	worth uint64
}

// contest gives candidates that are to share some clocks their ways, and returns them with the best first.
// span is the requests that those clocks would have counted.
func (s *Store) contest(candidates []candidate, span float64, reuse []contender) (sets.Clocks, []contender) {
	rank, all := s.Policy.Rank, reuse[:0]
	for i := range candidates {
		all = append(all, contender{candidate: &candidates[i]})
	}
	slices.SortFunc(all, func(a, b contender) int { return byRecency(a.candidate, b.candidate) })
	most := uint16(math.MaxUint16)
	if s.Policy.RankName == "lcu" { // which has a byte for each interval
		most = math.MaxUint8
	}
	// One request each, in their order, has the rank itself write the times.
	var clocks sets.Clocks
	var counted float64
	for i := range all {
		c := &all[i]
		c.way = sets.Way{History: sets.History{Check: uint16(c.hash >> 16)}, EWMA: c.mean}
		rank.Request(&clocks, &c.way.History)
		clocks.Span, clocks.Burst = 0, 0 // these are no real requests
		c.way.Count = min(c.count, most)
		counted += float64(c.way.Count)
	}
	const longestSpan = 1 << 20 // beyond which a rate would round to 0
	clocks.Span = uint32(min(max(span, counted), longestSpan))
	for i := range all {
		all[i].worth = rank.Worth(&clocks, &all[i].way)
	}
	slices.Reverse(all)
	slices.SortStableFunc(all, func(a, b contender) int { return cmp.Compare(b.worth, a.worth) })
	return clocks, all
}

// byRecency and bySaving put the worst first. Each settles the other's ties, since some stores know only one.
func byRecency(a, b *candidate) int {
	return cmp.Or(cmp.Compare(b.idle, a.idle), cmp.Compare(a.saving(), b.saving()))
}

func bySaving(a, b *candidate) int {
	return cmp.Or(cmp.Compare(a.saving(), b.saving()), cmp.Compare(b.idle, a.idle))
}

func (c *candidate) saving() uint64 { return uint64(c.count) * (c.mean + 1) }

func clocksOf(set *datapath.Set) sets.Clocks {
	return sets.Clocks{Clock: set.Clock, Span: set.Span, Epoch: set.Epoch, Burst: set.Burst}
}

func wayOf(set *datapath.Set, way int) sets.Way {
	w := &set.Ways[way]
	return sets.Way{History: sets.History{When: w.History.When, Count: w.History.Count, Check: w.History.Check}, EWMA: w.Ewma}
}

// install gives a contender a way.
func (c *contender) install(set *datapath.Set, way int) {
	w := &set.Ways[way]
	set.Tags[way], w.History.When, w.History.Count, w.History.Check, w.Ewma = c.tag(), c.way.When, c.way.Count, c.way.Check, c.way.EWMA
}

func (c *candidate) tag() uint16 { return max(uint16(c.hash), 1) }
