package scenario

import (
	"fmt"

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

	sizes, contentSizes []int64 // by object, and if Weighed by content
	largest             int64   // bytes of a content that a cache can hold
	most                int     // contents that CacheSize holds at once
	sources             []source
	firstSegment        []int32 // by object, then Contents; nil unless Segmented
	unstorable          []bool  // by content; nil if all can be stored
	trace               *trace.Trace
	ordinal             []int // a node's index in Consumers or Producers
	routes
	uncached *uncached
	down     map[int]bool // by link
	onTrees  bool         // its routes stay so after an event
}

// build makes the scenario at one of the sweep's points.
func (w *Variant) build(p Point) (*Scenario, error) {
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
	if err := s.settleSizes(); err != nil {
		return nil, err
	}
	if err := s.countSegments(); err != nil {
		return nil, err
	}
	if err := hostmem.Fit("the catalogue", s.own().Content*float64(s.Contents), "use fewer contents or segments"); err != nil {
		return nil, err
	}
	s.drawCosts(o.LinkCosts)
	if err := s.placeObjects(); err != nil {
		return nil, err
	}
	s.split()
	if w.plan != nil {
		err = s.follow(w.plan)
	} else {
		err = s.sizeCaches()
	}
	if err != nil {
		return nil, err
	}
	s.settleWarmup()
	s.noteLateEvents()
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

// Unstorable reports whether a content goes to its producer and into no cache: it stands for an error, or is larger than one.
func (s *Scenario) Unstorable(content int32) bool {
	return s.unstorable != nil && s.unstorable[content] || s.CacheSize > 0 && s.Size(content) > int64(s.CacheSize)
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
