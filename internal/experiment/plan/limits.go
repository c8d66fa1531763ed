package plan

import (
	"fmt"
	"slices"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// Bytes estimates the memory that a planner takes, beside its scenario's.
func Bytes(s *scenario.Scenario, m Model) float64 {
	const (
		itemBytes   = 72  // an item, with its demand, offers and holders
		bundleBytes = 160 // an item's own, with its counts
		hopBytes    = 72  // of a route, a site and a term
		copyBytes   = 16
	)
	hops := float64(s.Hops())
	bytes := itemBytes*float64(s.Contents) + hopBytes*hops + copyBytes*min(float64(s.Topology.Slots()), float64(room(s)))
	if m.Counted || s.Traced() {
		// Each content has a flow from each consumer that asked for it.
		consumers := float64(len(s.Consumers))
		flows := consumers * s.Seen(1/consumers)
		bytes += bundleBytes*float64(s.Contents) + hopBytes*flows*hops/consumers/float64(len(s.Producers))/2
	}
	return bytes
}

// room returns the slots that every content in every cache would fill.
func room(s *scenario.Scenario) int { return len(s.Topology.CacheSites()) * s.Contents }

// check refuses, before any planner runs, what one of them could not do.
func (j *Job) check(w *scenario.Sweep) error {
	s := w.Largest()
	if len(j.Budgets) > 0 {
		if budget, most := slices.Max(j.Budgets), room(s); budget > most && most > 0 {
			return fmt.Errorf("a budget of %d slots cannot be met: %d caches that each hold all %d contents fill only %d",
				budget, len(s.Topology.CacheSites()), s.Contents, most)
		}
	}
	return scenario.Fit("planning", 2*s.Bytes()+Bytes(s, j.Model), "use fewer contents or consumers")
}

// checkHops refuses a budget whose periods would be too large, before other planners take their time.
func (j *Job) checkHops(p *Problem) error {
	if !slices.Contains(j.Planners, Budget) {
		return nil
	}
	slots := p.Slots()
	if len(j.Budgets) > 0 {
		slots = slices.Max(j.Budgets)
	}
	_, _, err := p.candidates(slots)
	return err
}
