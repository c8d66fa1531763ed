package scenario

import (
	"fmt"
	"math"
	"slices"

	"github.com/utilcache/utilcache/internal/base/sets"
	"github.com/utilcache/utilcache/internal/experiment/topology"
)

// sizeCaches gives the caches the point's ratio or bytes, or the options' slots, if any is given.
func (s *Scenario) sizeCaches() error {
	flag, share := "--cache-ratio", s.shareSlots
	switch {
	case s.CacheSize > 0:
		flag, share = "--cache-size", s.giveBytes
	case s.Options.CacheSlots > 0:
		flag, share = "--cache-slots", s.giveSlots
	case s.CacheRatio == 0:
		return nil
	}
	caches := s.Topology.CacheSites()
	if len(caches) == 0 {
		return fmt.Errorf("%s: %s has no router to cache in", flag, s.Options.Topology)
	} else if len(s.Topology.Caches()) == 0 {
		s.Topology.Notef("no node has a cache size, so every router caches")
	}
	return share(caches)
}

// shareSlots shares out a fraction of the catalogue evenly; the first caches take the remainder.
func (s *Scenario) shareSlots(caches []int) error {
	nodes, ratio := s.Topology.Nodes, s.CacheRatio
	total := math.Round(ratio * float64(s.Catalogue))
	if ratio >= 1 { // which is to evict nothing, though old versions keep their slots
		total = max(total, float64(s.Contents))
	}
	switch {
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

func (s *Scenario) giveSlots(caches []int) error {
	if s.Options.CacheSlots > topology.MaxCache/len(caches) {
		return fmt.Errorf("--cache-slots %d in %d caches is more than the limit of %d slots", s.Options.CacheSlots, len(caches), topology.MaxCache)
	}
	for _, node := range caches {
		s.Topology.Nodes[node].Cache = s.Options.CacheSlots
	}
	return nil
}

// giveBytes gives each cache CacheSize. Its slots are then the contents of mean size that fit, which
// limit nothing: they stand for its size where only a count will do, as in the warm-up.
func (s *Scenario) giveBytes(caches []int) error {
	sizes, budget := slices.Clone(s.contentSizes), int64(s.CacheSize)
	slices.Sort(sizes)
	storable, _ := slices.BinarySearch(sizes, budget+1)
	if storable == 0 {
		return fmt.Errorf("--cache-size %v holds no content: the smallest has %d bytes", s.CacheSize, sizes[0])
	}
	var total float64
	for i, size := range sizes[:storable] {
		if total += float64(max(size, 1)); total <= float64(budget) {
			s.most = i + 1
		}
	}
	for _, node := range caches {
		s.Topology.Nodes[node].Cache = max(int(math.Round(float64(storable)*min(float64(budget)/total, 1))), 1)
	}
	s.largest = sizes[storable-1]
	return nil
}

// Budget describes each cache to the kernel's store. In slots it has only its Largest.
func (s *Scenario) Budget() sets.Budget {
	budget := sets.Budget{Bytes: int64(s.CacheSize), Most: s.most, Largest: int(max(s.largest, 1))}
	// A store is laid out by its bytes, and those far beyond what could ever be held would only take memory.
	if ample := 2 * float64(budget.Most) * float64(budget.Largest); ample < float64(budget.Bytes) {
		budget.Bytes = int64(ample)
	}
	return budget
}

// Most returns how many contents a node's cache can hold at once.
func (s *Scenario) Most(node int) int {
	slots := s.Topology.Nodes[node].Cache
	if s.CacheSize > 0 && slots > 0 {
		return s.most
	}
	return slots
}
