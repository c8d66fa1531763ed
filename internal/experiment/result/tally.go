package result

import (
	"cmp"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// Tally follows the measured requests one by one, for the figures that counts by
// node and link cannot give: by object, by bytes, over time and by workload.
type Tally struct {
	s         *scenario.Scenario
	object    sums // the segments so far of the request in hand
	all, step sums
	workloads []sums
	series    []Step
}

// sums is over whole requests. Only the counts of requests include those that were lost.
type sums struct {
	requests, hits, lost   uint64
	segments, misses, hops uint64
	delay, cost, uncached  float64
	bytes, hitBytes        float64
	byteCost, byteUncached float64 // with each cost counted for each byte
}

// NewTally returns nil unless the scenario is Tallied.
func NewTally(s *scenario.Scenario) *Tally {
	if !s.Tallied() {
		return nil
	}
	return &Tally{s: s, workloads: make([]sums, max(len(s.Options.Workloads), 1))}
}

// Follow has the next requests run in the scenario that events have made. t may be nil.
func (t *Tally) Follow(now *scenario.Scenario) {
	if t != nil {
		t.s = now
	}
}

// Add takes the measured requests in the stream's order.
func (t *Tally) Add(r *scenario.Request, o scenario.Outcome) {
	s, object := t.s, &t.object
	bytes, origin := 1.0, s.OriginCost(r.Content)
	if s.Sizes() != nil {
		bytes = r.Bytes
	}
	switch {
	case o.Lost:
		object.lost = 1
	case o.Hit:
		object.hitBytes += bytes
	default:
		object.misses++
		o.Cost += origin
	}
	o.Cost += o.ProbeCost
	object.segments++
	object.bytes += bytes
	object.hops += uint64(o.Hops)
	object.delay += o.Delay
	object.cost += float64(o.Cost)
	object.byteCost += float64(o.Cost) * bytes
	uncached := float64(s.PathCost(r) + origin)
	object.uncached += uncached
	object.byteUncached += uncached * bytes
	if !r.More {
		t.end(r)
	}
}

func (t *Tally) end(r *scenario.Request) {
	object := &t.object
	if object.lost > 0 {
		*object = sums{lost: 1}
	} else if object.misses == 0 {
		object.hits = 1
	}
	object.requests = 1
	t.all.add(object)
	t.step.add(object)
	t.workloads[r.Workload].add(object)
	*object = sums{}
	if every := t.s.Options.Every; every > 0 && (t.step.requests == uint64(every) || t.all.requests == uint64(t.s.Requests)) {
		t.series, t.step = append(t.series, Step{t.all.requests, t.measures(t.step)}), sums{}
	}
}

func (a *sums) add(b *sums) {
	a.requests += b.requests
	a.hits += b.hits
	a.lost += b.lost
	a.segments += b.segments
	a.misses += b.misses
	a.hops += b.hops
	a.delay += b.delay
	a.cost += b.cost
	a.uncached += b.uncached
	a.bytes += b.bytes
	a.hitBytes += b.hitBytes
	a.byteCost += b.byteCost
	a.byteUncached += b.byteUncached
}

func (t *Tally) measures(a sums) Measures {
	segments := float64(a.segments)
	cost, uncached, paidFor := a.cost, a.uncached, segments
	if t.s.Options.PerByte {
		cost, uncached, paidFor = a.byteCost, a.byteUncached, a.bytes
	}
	m := Measures{
		Hits: a.hits, HitRatio: quotient(float64(a.hits), float64(a.requests-a.lost)), ProducerLoad: quotient(float64(a.misses), segments),
		LatencyMS: quotient(2*a.delay, segments), MeanHops: quotient(float64(a.hops), segments),
		LinkCost: quotient(cost, paidFor) / t.s.CostScale, NoCacheLinkCost: quotient(uncached, paidFor) / t.s.CostScale,
		Gain: quotient(uncached-cost, uncached),
	}
	if t.s.ByBytes() {
		m.ByteHitRatio = new(quotient(a.hitBytes, a.bytes))
	}
	if a.lost > 0 {
		m.Lost = new(a.lost)
	}
	return m
}

// Totals is what a Tally found, as plain data.
type Totals struct {
	All       Measures
	Series    []Step
	Workloads []Workload
	// SegmentCost is the mean link cost of a segment, even where All has that of a byte.
	SegmentCost float64
}

// Totals is nil if t is.
func (t *Tally) Totals() *Totals {
	if t == nil {
		return nil
	}
	totals := &Totals{All: t.measures(t.all), Series: t.series, SegmentCost: quotient(t.all.cost, float64(t.all.segments)) / t.s.CostScale}
	for i, w := range t.s.Options.Workloads {
		totals.Workloads = append(totals.Workloads, Workload{asText(w.Name), t.workloads[i].requests, t.measures(t.workloads[i])})
	}
	return totals
}

// complete adds its figures to a result that was worked out from counts of packets.
func (t *Totals) complete(r *Result, perByte bool) {
	r.ByteHitRatio, r.Series, r.Workloads = t.All.ByteHitRatio, t.Series, t.Workloads
	if perByte {
		// The lab's tally sees no probes, so they are what the packets cost beyond it. They count as of mean size.
		probes := max(r.LinkCost-t.SegmentCost, 0)
		r.LinkCost, r.NoCacheLinkCost = t.All.LinkCost+probes, t.All.NoCacheLinkCost
	}
	if r.Segments == nil {
		return
	}
	r.Hits, r.HitRatio = t.All.Hits, t.All.HitRatio
	if r.Lost != nil {
		r.Lost = cmp.Or(t.All.Lost, new(uint64))
	}
}
