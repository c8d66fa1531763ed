package store

import (
	"cmp"
	"math"
	"slices"

	"github.com/utilcache/utilcache/internal/base/policies"
	"github.com/utilcache/utilcache/internal/base/sets"
	"github.com/utilcache/utilcache/internal/node/datapath"
)

// maxMean is the highest w̄.
const maxMean = math.MaxUint32 * sets.CostScale

// Standing is what a store knows of an entry's worth, in terms that hold for every policy and size.
type Standing struct {
	Mean      uint64 // w̄, in 256ths
	Estimated bool   // the node's table has that w̄; else it is what the entry was stored with
	Count     uint16 // of its requests, as the policy has aged it; 0 if the policy does not count
	// Both are in requests for each entry of the store: those since its last, and those that Count is out of.
	Idle, Span float32
}

// clockBits is the width of an age; see bpf/policy/counts.h.
const clockBits = 24

// sizeShift is where a way has its Data's size, under a policy file; see bpf/store/own.h.
const sizeShift = 48

// longAgo is the When of a history that is older than all others, and will be for long.
func longAgo(clock uint32) uint32 { return (clock - 1<<(clockBits-1)) << 8 }

// countOf is for a rank with Demand.
func countOf(rank *sets.Rank, clocks *sets.Clocks, h *sets.History) uint16 {
	return uint16(rank.Demand(clocks, h) >> clockBits)
}

func (s *Store) mostCount() uint16 {
	if s.Policy.RankName == "lcu" { // which has a byte for each interval
		return math.MaxUint8
	}
	return math.MaxUint16
}

// stand reads an entry's way, by clocks that tick once for so many residents' requests. It leaves Mean weighed.
func (s *Store) stand(e *Entry, clocks *sets.Clocks, way *sets.Way, residents int) {
	rank, share := s.Policy.Rank, 1/float32(max(residents, 1))
	worth := rank.Worth(clocks, way)
	e.Rank = rank.Shown(worth)
	e.Standing = Standing{
		Mean: way.EWMA % (1 << sizeShift), Count: way.Count, Span: share * float32(clocks.Span),
		Idle: share * float32((clocks.Clock-way.When>>8)%(1<<clockBits)),
	}
	switch {
	case s.Policy.RankName == policies.Own: // whose rank only the kernel can work out
		e.Set = -1
	case rank.Demand != nil:
		e.Count = countOf(rank, clocks, &way.History)
	case rank.Evict != nil: // Greedy Dual's clock counts worth, and ages a count by taking from it
		e.Idle = float32(clocks.Clock-way.When) / (float32(clocks.Clock) + 1)
		way.When = clocks.Clock
		e.Count = uint16(math.Ceil(float64(way.Count) * float64(worth) / float64(max(rank.Worth(clocks, way), 1))))
	}
}

// ownSize is what the store takes a Data's size for.
func (s *Store) ownSize(size int) int { return size - int(s.Config.Overhead) }

func (s *Store) weigh(mean uint64, size int) uint64 {
	return s.shape.Weigh(s.Policy.Rank, mean, s.ownSize(size))
}

// unweigh returns the w̄ that an entry was stored with. Most often that is its own cost, which needs no rounding.
func (s *Store) unweigh(e *Entry) uint64 {
	const unit = 1 << 24
	if own := uint64(e.Cost) * sets.CostScale; e.Mean == 0 || e.Mean == s.weigh(own, e.Size) {
		return own
	}
	return min(e.Mean*unit/max(s.weigh(unit, e.Size), 1), maxMean)
}

// A contender is a candidate with the way that it would have.
type contender struct {
	*candidate
	way   sets.Way
	worth uint64
}

// contest gives candidates that are to share some clocks their ways, and returns them with the best first.
func (s *Store) contest(candidates []candidate, reuse []contender) (sets.Clocks, []contender) {
	rank, all := s.Policy.Rank, reuse[:0]
	for i := range candidates {
		all = append(all, contender{candidate: &candidates[i]})
	}
	slices.SortFunc(all, func(a, b contender) int { return byRecency(a.candidate, b.candidate) })
	// One request each, in their order, has the rank itself write the times.
	clocks := sets.Clocks{Shared: s.shape.Shards > 0, Stride: uint16(min(len(all)/sets.Ways, math.MaxUint16))}
	for i := range all {
		c := &all[i]
		c.way = sets.Way{History: sets.History{Check: uint16(c.hash >> 16)}, EWMA: s.weigh(c.mean, int(c.size))}
		if s.Policy.RankName == policies.Own {
			c.way.EWMA |= uint64(max(s.ownSize(int(c.size)), 1)) << sizeShift
		}
		rank.Request(&clocks, &c.way.History)
		clocks.Span, clocks.Burst = 0, 0 // these are no real requests
		c.way.Count = min(c.count, s.mostCount())
	}
	// A span divides all counts alike, so any will do that keeps a worth within its word.
	at := sets.Clocks{Clock: clocks.Clock, Span: math.MaxUint16}
	for i := range all {
		all[i].worth = rank.Worth(&at, &all[i].way)
	}
	slices.Reverse(all)
	slices.SortStableFunc(all, func(a, b contender) int { return cmp.Compare(b.worth, a.worth) })
	return clocks, all
}

// spanOf returns the requests that some counts are out of, given their share of all.
func spanOf(candidates []candidate, share float64) (span float64) {
	for _, c := range candidates {
		span += float64(c.count)
	}
	return max(span, share)
}

// start sets the clocks that contenders' ways go by.
func (s *Store) start(set *datapath.Set, clocks sets.Clocks, span float64) {
	const longestSpan = 1 << 20 // beyond which a rate would round to 0
	set.Clock, set.Span, set.Era = clocks.Clock, uint32(min(span, longestSpan)), uint16(s.probes.Era)
}

// byRecency and bySaving put the worst first. Each settles the other's ties, since some stores know only one.
func byRecency(a, b *candidate) int {
	return cmp.Or(cmp.Compare(b.idle, a.idle), cmp.Compare(a.saving, b.saving))
}

func bySaving(a, b *candidate) int {
	return cmp.Or(cmp.Compare(a.saving, b.saving), cmp.Compare(b.idle, a.idle))
}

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

// clashesIn reports whether a set has a resident that it could not tell from the contender.
func (c *contender) clashesIn(set *datapath.Set) bool {
	for way, tag := range set.Tags {
		if tag == c.tag() && set.Ways[way].History.Check == c.way.Check {
			return true
		}
	}
	return false
}
