package policy

import (
	"slices"

	"github.com/utilcache/utilcache/internal/base/sets"
	"github.com/utilcache/utilcache/internal/experiment/plan"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// remembered has the bytes that an exact policy, or a part of one, keeps of every content at each cache.
var remembered = map[string]float64{"belady": 4, "lcu": 16, "lfu": 8, "u": 16, "gdsf": 16, "magic": 8, "grd": 8}

// Footprint is the memory that a policy takes on a scenario. Where nodes have their own, each counts as the largest.
func Footprint(s *scenario.Scenario, name string, o Options) scenario.Footprint {
	f, seen := footprint(s, name, o), map[string]bool{"": true}
	for _, node := range s.Topology.Nodes {
		if !seen[node.Policy] {
			own := footprint(s, node.Policy, o)
			f.Cache, f.Slot, f.Held, f.Seen = max(f.Cache, own.Cache), max(f.Slot, own.Slot), max(f.Held, own.Held), max(f.Seen, own.Seen)
			seen[node.Policy] = true
		}
	}
	return f
}

func footprint(s *scenario.Scenario, name string, o Options) scenario.Footprint {
	placing, evicting := split(name)
	const mapBytes = 40                                   // the most that sparse tables add to each entry
	routes := 160 * s.MeanHops() * float64(keptRoutes(s)) // each grows to the longest that it has held
	f, entry := scenario.Footprint{Run: routes, Held: 80}, remembered[name]+remembered[placing]+remembered[evicting]
	switch kernel, inSets := modelled(name, o); {
	case inSets:
		if f.Held, f.Slot, entry = 0, sets.SlotBytes(kernel.Rank), 0; kernel.Aware() {
			entry = 16
		}
	case evicting == "arc", evicting == "s3fifo": // with their ghosts
		f.Held = 155
	case name == budgetOnline:
		f.Held, f.Seen = 240, 130
	case name == "belady":
		f.Request = 4 * min(1, maxForeseen/float64(s.Warmup+s.Requests)) // past that, it has a refusal of its own
	case slices.Contains(plan.Names(), name):
		f = plan.Model{}.Footprint(s)
		f.Run, f.Held = routes, f.Held+80
	}
	if placing == "hash-routing" { // a count for each consumer and producer, and perhaps an outcome
		if f.Router = 8 * float64(len(s.Consumers)+len(s.Producers)); s.Tallied() {
			f.Router *= 6
		}
	}
	if dense(s) {
		f.Cache = entry * float64(s.Contents)
	} else if entry > 0 {
		f.Seen = entry + mapBytes
	}
	return f
}
