package scenario

import (
	"fmt"
	"math"

	"github.com/utilcache/utilcache/internal/base/hostmem"
	"github.com/utilcache/utilcache/internal/experiment/topology"
	"github.com/utilcache/utilcache/internal/experiment/trace"
)

// Scenario is one experiment, less the policy. It does not change once built, so
// goroutines may share it. Nodes and links are indexes into Topology's; contents
// count from 0, under Zipf by rank.
type Scenario struct {
	Point
	Options *Options
	// Topology has the drawn costs and the final cache sizes. Its Notes are for the user.
	Topology             *topology.Topology
	Consumers, Producers []int
	// Objects are what consumers want. Contents are what caches hold: the objects' segments, in order.
	Objects, Contents int
	// Catalogue is the number of contents that a cache ratio is a fraction of.
	Catalogue int
	// ProducerOf gives each content's node.
	ProducerOf []int32
	// ContentCost is the ULC with which each content leaves its producer. It is nil
	// unless the trace has costs, or Topology.CostByContent makes links cost nothing.
	ContentCost []uint32
	// CostScale multiplies ContentCost and the links' costs, so that a trace's fractions are whole
	// numbers, as a ULC is. Results are divided by it.
	CostScale float64
	// Planned lists by node the contents that static holds. It is nil with no plan.
	Planned [][]int32
	// Warmup requests come first, then the measured Requests.
	Warmup, Requests int64

	sources      []source
	firstSegment []int32 // by object, then Contents; nil unless Segmented
	unstorable   []bool  // by content; nil if all can be stored
	trace        *trace.Trace
	ordinal      []int  // a node's index in Consumers or Producers
	paths        []Path // by consumer, then producer
	uncached     *uncached
}

// build makes the scenario at one of the sweep's points.
func (w *Sweep) build(p Point) (*Scenario, error) {
	o := &w.Options
	t, err := w.topology(p.Seed)
	if err != nil {
		return nil, err
	}
	s := &Scenario{
		Point: p, Topology: t, Consumers: t.WithRole(topology.Consumer), Producers: t.WithRole(topology.Producer),
		Warmup: o.Warmup, Requests: o.Requests,
		Options: o, trace: w.trace, ordinal: make([]int, len(t.Nodes)), uncached: new(uncached),
	}
	for _, nodes := range [][]int{s.Consumers, s.Producers} {
		for i, node := range nodes {
			s.ordinal[node] = i
		}
	}
	if err := s.settleSources(); err != nil {
		return nil, err
	}
	if err := s.countSegments(); err != nil {
		return nil, err
	}
	if err := hostmem.Fit("the catalogue", own.Content*float64(s.Contents), "use fewer contents or segments"); err != nil {
		return nil, err
	}
	s.drawCosts(o.LinkCosts)
	if err := s.placeObjects(); err != nil {
		return nil, err
	}
	s.split()
	switch {
	case w.plan != nil:
		err = s.follow(w.plan)
	case p.CacheRatio > 0:
		err = s.shareCache(p.CacheRatio)
	}
	if err != nil {
		return nil, err
	}
	s.settleWarmup()
	if err := s.route(); err != nil {
		return nil, fmt.Errorf("%s: %w", o.Topology, err)
	}
	return s, s.checkCosts()
}

// Traced reports whether the requests come from a trace.
func (s *Scenario) Traced() bool { return s.trace != nil }

// Distinct returns the number of objects, with a trace's versions of one counted once.
func (s *Scenario) Distinct() int {
	if s.trace == nil {
		return s.Objects
	}
	return s.Objects - len(s.trace.Versions)
}

// Unstorable reports whether a content stands for an error, which goes to its producer and into no cache.
func (s *Scenario) Unstorable(content int32) bool {
	return s.unstorable != nil && s.unstorable[content]
}

// placeObjects gives each object its producer: the trace's, or one drawn uniformly.
func (s *Scenario) placeObjects() error {
	r := newRandom(s.Seed, forPlacement)
	s.ProducerOf = make([]int32, s.Objects)
	for i := range s.ProducerOf {
		s.ProducerOf[i] = int32(s.Producers[r.below(len(s.Producers))])
	}
	if s.trace == nil {
		return nil
	}
	for _, note := range s.trace.Notes {
		s.Topology.Notef("%s: %s", s.trace.Path, note)
	}
	for _, v := range s.trace.Versions {
		if s.ProducerOf[v.Content] = s.ProducerOf[v.First]; v.Unstorable {
			if s.unstorable == nil {
				s.unstorable = make([]bool, s.Objects)
			}
			s.unstorable[v.Content] = true
		}
	}
	return s.trace.Place(s.Topology, s.ProducerOf)
}

// shareCache shares out a fraction of the catalogue evenly; the first caches take the remainder.
func (s *Scenario) shareCache(ratio float64) error {
	nodes, caches := s.Topology.Nodes, s.Topology.CacheSites()
	if len(s.Topology.Caches()) == 0 {
		s.Topology.Notef("no node has a cache size, so every router caches")
	}
	total := math.Round(ratio * float64(s.Catalogue))
	if ratio >= 1 { // which is to evict nothing, though old versions keep their slots
		total = max(total, float64(s.Contents))
	}
	switch {
	case len(caches) == 0:
		return fmt.Errorf("--cache-ratio: %s has no router to cache in", s.Options.Topology)
	case total < 1:
		return fmt.Errorf("--cache-ratio %v of %d contents is less than one slot", ratio, s.Catalogue)
	case total > topology.MaxCache:
		return fmt.Errorf("--cache-ratio %v of %d contents is more than the limit of %d slots", ratio, s.Catalogue, topology.MaxCache)
	case int(total) < len(caches):
		s.Topology.Notef("--cache-ratio %v gives %.0f slots to %d caches, so some have none", ratio, total, len(caches))
	}
	for i, node := range caches {
		nodes[node].Cache = int(total) / len(caches)
		if i < int(total)%len(caches) {
			nodes[node].Cache++
		}
	}
	return nil
}
