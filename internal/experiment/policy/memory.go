package policy

import (
	"slices"

	"github.com/utilcache/utilcache/internal/base/policies"
	"github.com/utilcache/utilcache/internal/base/sets"
	"github.com/utilcache/utilcache/internal/experiment/plan"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// footprint is the bytes that a cache takes for a slot, and for each content that it remembers.
type footprint struct{ slot, content float64 }

const (
	slotBytes = 80 // of an exact cache
	// sparseBytes is what a table's map adds to each entry.
	sparseBytes = 40
	stopBytes   = 80
)

// footprints has the exact policies that take more, or less, than slotBytes a slot.
var footprints = map[string]footprint{
	"none": {}, "arc": {slot: 155}, "s3fifo": {slot: 155}, "belady": {slotBytes, 4}, "u-lfu": {slotBytes, 24}, "lcu": {slotBytes, 16},
	"lce-lfu": {slotBytes, 8}, "u-lru": {slotBytes, 16}, "gdsf": {slotBytes, 16}, "magic": {slotBytes, 8}, "grd": {slotBytes, 8},
}

// Bytes estimates the memory of one run, beside its scenario's.
func Bytes(s *scenario.Scenario, name string, o Options) float64 {
	f, listed := footprints[name]
	if !listed {
		f.slot = slotBytes
	}
	_, isExact := exact[name]
	kernel, _ := policies.Find(name)
	inSets := kernel.Rank != nil && (o.Sets || !isExact)
	if inSets {
		if f = (footprint{slot: sets.SlotBytes(kernel.Rank)}); kernel.Aware() {
			f.content = 16
		}
	}
	total, caches := stopBytes*float64(s.Hops()), s.Topology.Caches()
	for _, node := range caches {
		slots := s.Topology.Nodes[node].Cache
		if !inSets {
			slots = min(slots, s.Contents)
		}
		total += f.slot * float64(slots)
	}
	if entries := float64(len(caches)) * float64(s.Contents); entries <= maxDense {
		total += f.content * entries
	} else if f.content > 0 {
		total += (f.content + sparseBytes) * remembered(s)
	}
	switch {
	case name == "belady":
		total += 4 * min(s.Fetches(), maxForeseen)
	case slices.Contains(plan.Names(), name):
		total += plan.Bytes(s, plan.Model{})
	}
	return total
}

// remembered estimates the contents that the caches see, summed over them.
func remembered(s *scenario.Scenario) (contents float64) {
	// By node: its part of the requests, and of the catalogue.
	requests, catalogue := s.Visits(), make([]float64, len(s.Topology.Nodes))
	last := slices.Repeat([]int{-1}, len(requests))
	for _, producer := range s.Producers {
		for _, consumer := range s.Consumers {
			for _, node := range s.Path(consumer, producer).Nodes {
				if last[node] != producer {
					last[node], catalogue[node] = producer, catalogue[node]+1/float64(len(s.Producers))
				}
			}
		}
	}
	for _, node := range s.Topology.Caches() {
		if catalogue[node] > 0 {
			contents += catalogue[node] * s.Seen(requests[node]/catalogue[node])
		}
	}
	return contents
}
