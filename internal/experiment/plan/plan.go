// Package plan decides what each cache of a scenario holds, and bounds what any
// such decision can save.
package plan

import (
	"context"
	"fmt"
	"strings"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// The planners.
const (
	OfflineGreedy = "offline-greedy"
	greedyCaching = "greedy-caching"
	Budget        = "budget"
)

// Names lists the planners.
func Names() []string { return []string{OfflineGreedy, greedyCaching, Budget} }

// Placement gives each node, by its index in the topology, a size and contents.
type Placement struct {
	Sizes    []int
	Contents [][]int32 // ascending; at most the node's size
}

// Compute runs a planner on a scenario's demand. Budget shares out the scenario's
// slots anew; the others keep its sizes. progress may be nil.
func Compute(ctx context.Context, name string, s *scenario.Scenario, progress *scenario.Progress) (*Placement, error) {
	p, err := newProblem(ctx, s, Model{})
	if err != nil {
		return nil, err
	}
	p.progress = progress
	defer progress.Stage("", 0, 0)
	return p.solve(ctx, name)
}

// solve runs a planner with its defaults.
func (p *problem) solve(ctx context.Context, name string) (*Placement, error) {
	switch name {
	case OfflineGreedy:
		return p.offlineGreedy(ctx)
	case greedyCaching:
		return p.greedyCaching(ctx)
	case Budget:
		return new(budgetNetwork).follow(ctx, p, p.topology.Slots(), 0)
	}
	return nil, fmt.Errorf("no planner %q; there are %s", name, strings.Join(Names(), ", "))
}
