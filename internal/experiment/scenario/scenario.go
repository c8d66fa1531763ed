package scenario

import (
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/utilcache/utilcache/internal/experiment/topology"
	"github.com/utilcache/utilcache/internal/experiment/trace"
)

// Scenario is one experiment, less the policy. It does not change once built, so
// goroutines may share it. Nodes and links are indexes into Topology's; contents
// count from 0, under Zipf by rank.
type Scenario struct {
	Point
	// Topology has the drawn costs and the final cache sizes. Its Notes are for the user.
	Topology             *topology.Topology
	Consumers, Producers []int
	// Objects are what consumers want. Contents are what caches hold: the objects' segments, in order.
	Objects, Contents int
	// ProducerOf gives each content's node.
	ProducerOf []int32
	// ContentCost is the ULC with which each content leaves its producer. It is nil
	// unless the trace has costs, or Topology.CostByContent makes links cost nothing.
	ContentCost []uint32
	// Planned lists by node the contents that static holds. It is nil with no plan.
	Planned [][]int32
	// Warmup requests come first, then the measured Requests.
	Warmup, Requests int64

	options      *Options
	sources      []source
	firstSegment []int32   // by object, then Contents; nil unless Segmented
	bytes        []float64 // by content; nil where all are alike
	trace        *trace.Trace
	ordinal      []int  // a node's place in Consumers or Producers
	paths        []Path // by consumer, then producer
	uncached     *uncached
}

// uncached is the mean link cost with no caches, worked out once for all policies.
type uncached struct {
	once     sync.Once
	cost     float64
	segments uint64 // that the measured requests ask for
	err      error
}

// defaultContentCosts are those of the UtilCache paper.
var defaultContentCosts = []uint32{10, 100, 1000}

// Build makes the scenario at one of the sweep's points.
func (w *Sweep) Build(p Point) (*Scenario, error) {
	o := &w.Options
	t, err := w.topology(p.Seed)
	if err != nil {
		return nil, err
	}
	s := &Scenario{
		Point: p, Topology: t, Consumers: t.WithRole(topology.Consumer), Producers: t.WithRole(topology.Producer),
		Warmup: o.Warmup, Requests: o.Requests,
		options: o, trace: w.trace, ordinal: make([]int, len(t.Nodes)), uncached: new(uncached),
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
	if err := Fit("the catalogue", s.Bytes(), "use fewer contents or segments"); err != nil {
		return nil, err
	}
	s.drawCosts(o.LinkCosts)
	if err := s.place(); err != nil {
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
	if err := s.route(); err != nil {
		return nil, fmt.Errorf("%s: %w", o.Topology, err)
	}
	return s, s.checkCosts()
}

// Traced reports whether the requests come from a trace.
func (s *Scenario) Traced() bool { return s.trace != nil }

// checkCosts refuses a trace's cost that would saturate a ULC on its way.
func (s *Scenario) checkCosts() error {
	if s.trace == nil || s.trace.Costs() == nil {
		return nil
	}
	dearest := uint64(slices.Max(s.ContentCost))
	for i := range s.paths {
		if cost := s.paths[i].Cost; dearest+cost > math.MaxUint32 {
			return fmt.Errorf("%s: a cost of %d and a path's of %d pass the highest ULC, %d; scale the costs down", s.trace.Path, dearest, cost, uint32(math.MaxUint32))
		}
	}
	return nil
}

func (s *Scenario) drawCosts(costs []uint32) {
	links := s.Topology.Links
	if s.Topology.CostByContent {
		if len(costs) == 0 {
			costs = defaultContentCosts
		}
		r := newRandom(s.Seed, forContentCosts)
		s.ContentCost = make([]uint32, s.Objects)
		for i := range s.ContentCost {
			s.ContentCost[i] = costs[r.below(len(costs))]
		}
		for i := range links {
			links[i].Cost = 0
		}
	} else if len(costs) > 0 {
		r := newRandom(s.Seed, forLinkCosts)
		for i := range links {
			links[i].Cost = costs[r.below(len(costs))]
		}
	}
	if s.trace != nil && s.trace.Costs() != nil {
		s.ContentCost = s.trace.Costs()
		if s.Topology.CostByContent && len(s.options.LinkCosts) > 0 {
			s.Topology.Notef("the trace's costs override --link-costs")
		}
	}
}

// place gives each object its producer: the trace's, or one drawn uniformly.
func (s *Scenario) place() error {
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
	return s.trace.Place(s.Topology, s.ProducerOf)
}

// shareCache shares out a fraction of the catalogue evenly; the first caches take the remainder.
func (s *Scenario) shareCache(ratio float64) error {
	nodes, caches := s.Topology.Nodes, s.Topology.CacheSites()
	if len(s.Topology.Caches()) == 0 {
		s.Topology.Notef("no node has a cache size, so every router caches")
	}
	total := math.Round(ratio * float64(s.Contents))
	switch {
	case len(caches) == 0:
		return fmt.Errorf("--cache-ratio: %s has no router to cache in", s.options.Topology)
	case total < 1:
		return fmt.Errorf("--cache-ratio %v of %d contents is less than one slot", ratio, s.Contents)
	case total > topology.MaxCache:
		return fmt.Errorf("--cache-ratio %v of %d contents is more than the limit of %d slots", ratio, s.Contents, topology.MaxCache)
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
