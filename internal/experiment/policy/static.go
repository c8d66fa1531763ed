package policy

import (
	"context"

	"github.com/utilcache/utilcache/internal/experiment/plan"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// static holds what a plan says.
type static struct {
	slots
	// Under Options.Sets a content is held once its Data has passed, as in the kernel.
	awaited []bool // by slot
}

func newStatic(w *world, node int) cache {
	planned := w.Planned[node]
	c := &static{newSlots(len(planned)), make([]bool, len(planned))}
	for _, content := range planned {
		c.awaited[c.add(content)] = w.Sets
	}
	return c
}

func (c *static) request(content int32) bool {
	slot, ok := c.find(content)
	return ok && !c.awaited[slot]
}

func (c *static) offer(content int32, _ data) {
	if slot, ok := c.find(content); ok {
		c.awaited[slot] = false
	}
}

// planned returns a copy of a scenario with a planner's sizes and contents.
func planned(ctx context.Context, s *scenario.Scenario, planner string, progress *scenario.Progress) (*scenario.Scenario, error) {
	placement, err := plan.Compute(ctx, planner, s, progress)
	if err != nil {
		return nil, err
	}
	s = resizable(s)
	s.Planned = placement.Contents
	for node, size := range placement.Sizes {
		s.Topology.Nodes[node].Cache = size
	}
	return s, nil
}

// resizable returns a copy of a scenario, whose caches' sizes a policy may change.
func resizable(s *scenario.Scenario) *scenario.Scenario {
	copied := *s
	copied.Topology = s.Topology.Clone()
	return &copied
}
