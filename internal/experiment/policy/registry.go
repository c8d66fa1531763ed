package policy

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/utilcache/utilcache/internal/base/policies"
	"github.com/utilcache/utilcache/internal/experiment/plan"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

type policy struct {
	build func(*world) (strategy, error)
	timed bool // it reads world.now
}

// exact holds the policies as their papers define them. Those of the kernel that are
// not here, and under Options.Sets all of its own, run on the model of its sets.
var exact = map[string]policy{
	"none":            pair(everywhere, nil),
	"lce-lru":         pair(everywhere, newLRU),
	"lce-lfu":         pair(everywhere, newLFU),
	"u-lru":           pair(everywhere, withCoin(newLRU)),
	"u-lfu":           pair(everywhere, withCoin(newLFU)),
	"lcu":             timed(pair(everywhere, newLCU)),
	"lce-fifo":        pair(everywhere, newFIFO),
	"lce-incache-lfu": pair(everywhere, newInCacheLFU),
	"lcd":             pair(oneDown, newLRU),
	"edge":            pair(atEdge, newLRU),
	"cl4m":            pair(mostCentral, newLRU),
	"random":          pair(oneAtRandom, newLRU),
	"bernoulli":       pair(bernoulli, newLRU),
	"probcache":       pair(probCache, newLRU),
	"popcache":        pair(popCache, newLRU),
	"hash-routing":    {build: newHashRouting},
	"magic":           pair(magic, newLFU),
	"grd":             timed(pair(grd, newGRDCache)),
	"static":          pair(everywhere, newStatic),
}

// Names returns the names that Build takes.
func Names() []string {
	names := slices.AppendSeq(policies.InSets(), maps.Keys(exact))
	slices.Sort(names)
	return append(slices.Compact(names), plan.Names()...)
}

func pair(placement func(*world) fetch, replacement newCache) policy {
	return policy{build: func(w *world) (strategy, error) { return w.along(replacement, placement(w)), nil }}
}

func timed(p policy) policy { return policy{p.build, true} }

// prepare finds a policy. A planner is static, on the scenario that follows its plan.
func prepare(ctx context.Context, s *scenario.Scenario, name string, o Options) (*scenario.Scenario, policy, error) {
	if slices.Contains(plan.Names(), name) {
		s, err := planned(ctx, s, name)
		return s, exact["static"], err
	}
	p, ok := exact[name]
	switch kernel, _ := policies.Find(name); {
	case kernel.Rank != nil && (o.Sets || !ok):
		p.build = func(w *world) (strategy, error) { return inSets(w, kernel) }
	case !ok:
		return nil, p, fmt.Errorf("no policy is named %q", name)
	case name == "static" && s.Planned == nil:
		return nil, p, errors.New("the policy static needs a plan")
	}
	return s, p, nil
}
