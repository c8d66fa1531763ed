package scenario

import (
	"fmt"
	"math"
	"slices"

	"github.com/utilcache/utilcache/internal/experiment/topology"
)

// defaultContentCosts are those of the UtilCache paper.
var defaultContentCosts = []uint32{10, 100, 1000}

func (s *Scenario) drawCosts(costs []uint32) {
	links := s.Topology.Links
	if s.CostScale = 1; s.Topology.CostByContent {
		if len(costs) == 0 && s.Traced() {
			costs = []uint32{1}
		} else if len(costs) == 0 {
			costs = defaultContentCosts
		}
		r := newRandom(s.Seed, forContentCosts)
		s.ContentCost = make([]uint32, s.Objects)
		for i := range s.ContentCost {
			s.ContentCost[i] = costs[r.below(len(costs))]
		}
		for i := 0; s.Traced() && i < len(s.trace.Versions); i++ {
			v := s.trace.Versions[i]
			s.ContentCost[v.Content] = s.ContentCost[v.First]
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
	if s.Traced() && s.trace.Costs != nil {
		s.scaleCosts(s.trace.Costs)
		if s.Topology.CostByContent && len(s.Options.LinkCosts) > 0 {
			s.Topology.Notef("the trace's costs override --link-costs")
		}
	}
}

// scaleCosts multiplies all costs by the least power of ten that makes a trace's whole, or else by the most that MaxCost allows.
func (s *Scenario) scaleCosts(costs []float64) {
	links, highest := s.Topology.Links, slices.Max(costs)
	for _, link := range links {
		highest = max(highest, float64(link.Cost))
	}
	for _, event := range s.Topology.Events {
		if event.Cost != nil {
			highest = max(highest, float64(*event.Cost))
		}
	}
	fraction := func(cost float64) bool {
		scaled := cost * s.CostScale
		return math.Abs(scaled-math.Round(scaled)) > 1e-12*scaled
	}
	for slices.ContainsFunc(costs, fraction) {
		if highest*s.CostScale*10 > MaxCost || s.CostScale > 1e30 {
			s.Topology.Notef("%s: rounded the costs to multiples of %g, since the highest is %g", s.trace.Path, 1/s.CostScale, highest)
			break
		}
		s.CostScale *= 10
	}
	s.ContentCost = make([]uint32, len(costs))
	for i, cost := range costs {
		if cost > 0 {
			s.ContentCost[i] = uint32(max(1, math.Round(cost*s.CostScale)))
		}
	}
	for i := range links {
		links[i].Cost = uint32(float64(links[i].Cost) * s.CostScale)
	}
}

// Unscaled returns the topology with its links' costs as the user knows them.
func (s *Scenario) Unscaled() *topology.Topology {
	t := s.Topology.Clone()
	for i := range t.Links {
		t.Links[i].Cost = uint32(float64(t.Links[i].Cost) / s.CostScale)
	}
	return t
}

// checkCosts refuses a trace's cost that would saturate a ULC on its way.
func (s *Scenario) checkCosts() error {
	if s.trace == nil || s.trace.Costs == nil {
		return nil
	}
	highest := uint64(slices.Max(s.ContentCost))
	if cost := slices.Max(s.costs); highest+cost > math.MaxUint32 {
		return fmt.Errorf("%s: a cost of %d and a path's of %d pass the highest ULC, %d; scale the costs down", s.trace.Path, highest, cost, uint32(math.MaxUint32))
	}
	return nil
}

// OriginCost is the ULC with which a content leaves its producer.
func (s *Scenario) OriginCost(content int32) uint64 {
	if s.ContentCost == nil {
		return 0
	}
	return uint64(s.ContentCost[content])
}
