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
	// A policy that forgets looks back so many seconds, or if the options leave that at 0, over a share of the run.
	seconds func(Options) float64
	share   float64
}

// exact holds the policies as their papers define them. Those of the kernel that are
// not here, and under Options.Sets all of its own, run on the model of its sets.
var exact = map[string]policy{
	"none":            pair(everywhere, nil),
	"lce-lru":         pair(everywhere, newLRU),
	"lce-lfu":         pair(everywhere, newLFU),
	"u-lru":           pair(everywhere, withCoin(newLRU)),
	"u-lfu":           pair(everywhere, withCoin(newLFU)),
	"lcu":             {pair(everywhere, newLCU).build, Options.interval, 0.1}, // as in its paper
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
	"grd":             {pair(grd, newGRDCache).build, Options.decayTime, 1},
	budgetOnline:      {build: newTrading, seconds: Options.interval},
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

// modelled reports whether a policy runs on the model of the kernel's sets.
func modelled(name string, o Options) (policies.Policy, bool) {
	kernel, _ := policies.Find(name)
	return kernel, kernel.Rank != nil && (o.Sets || exact[name].build == nil)
}

// Check refuses a policy whose figures would mislead under the options' sizes.
func Check(name string, o *scenario.Options) error {
	switch planner := slices.Contains(plan.Names(), name) || name == budgetOnline; {
	case planner && len(o.CacheSizes) > 0:
		return fmt.Errorf("%s counts slots, so it takes --cache-ratio and not --cache-size", name)
	case planner && o.PerByte:
		return fmt.Errorf("%s knows no sizes, so it cannot --optimize bytes", name)
	case name == "belady" && len(o.CacheSizes) > 0:
		return errors.New("belady is the optimum only where each content takes one slot, so it takes --cache-ratio and not --cache-size")
	}
	return nil
}

// prepare finds a policy. A planner is static, on the scenario that follows its plan.
func prepare(ctx context.Context, s *scenario.Scenario, name string, o Options, progress *scenario.Progress) (*scenario.Scenario, policy, error) {
	if slices.Contains(plan.Names(), name) {
		s, err := planned(ctx, s, name, progress)
		return s, exact["static"], err
	}
	p, ok := exact[name]
	switch kernel, inKernel := modelled(name, o); {
	case inKernel:
		p.build = func(w *world) (strategy, error) { return inSets(w, kernel) }
	case !ok:
		return nil, p, fmt.Errorf("no policy is named %q", name)
	case name == budgetOnline:
		s = resizable(s)
	case name == "static" && s.Planned == nil:
		return nil, p, errors.New("the policy static needs a plan")
	}
	return s, p, nil
}
