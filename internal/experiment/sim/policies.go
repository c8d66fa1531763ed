package sim

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/utilcache/utilcache/internal/experiment/plan"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

type policy struct {
	build func(*world) (strategy, error)
	timed bool // it reads world.now
}

var policies = map[string]policy{
	"none":            pair(everywhere, nil),
	"lce-lru":         orSets("lce-lru", pair(everywhere, newLRU)),
	"lce-lfu":         orSets("lce-lfu", pair(everywhere, newLFU)),
	"u-lru":           orSets("u-lru", pair(everywhere, withCoin(newLRU))),
	"u-lfu":           orSets("u-lfu", pair(everywhere, withCoin(newLFU))),
	"lcu":             orSets("lcu", timed(pair(everywhere, newLCU))),
	"utility":         {build: func(w *world) (strategy, error) { return inSets(w, "utility") }},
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

// Policies returns the names that Run takes.
func Policies() []string { return append(slices.Sorted(maps.Keys(policies)), plan.Names()...) }

func pair(placement func(*world) fetch, replacement newCache) policy {
	return policy{build: func(w *world) (strategy, error) { return w.along(replacement, placement(w)), nil }}
}

func timed(p policy) policy { return policy{p.build, true} }

// orSets gives way to the kernel's form of a policy under Options.Sets.
func orSets(name string, exact policy) policy {
	return policy{func(w *world) (strategy, error) {
		if w.Sets {
			return inSets(w, name)
		}
		return exact.build(w)
	}, exact.timed}
}

// prepare finds a policy. A planner is static, on the scenario that follows its plan.
func prepare(ctx context.Context, s *scenario.Scenario, name string) (*scenario.Scenario, policy, error) {
	if slices.Contains(plan.Names(), name) {
		s, err := planned(ctx, s, name)
		return s, policies["static"], err
	}
	p, ok := policies[name]
	switch {
	case !ok:
		return nil, p, fmt.Errorf("no policy is named %q", name)
	case name == "static" && s.Planned == nil:
		return nil, p, errors.New("the policy static needs a plan")
	}
	return s, p, nil
}
