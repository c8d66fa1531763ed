package policy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/internal/base/policies"
	"github.com/utilcache/utilcache/internal/experiment/plan"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// policy is either one that each node can run by itself, with a placement and a cache, or one that builds a whole network.
type policy struct {
	placement string
	cache     newCache
	build     func(*world) (strategy, error)
	// A policy that forgets looks back so many seconds, or if the options leave that at 0, over a share of the run.
	seconds func(Options) float64
	share   float64
}

// exact holds the policies as their papers define them, but for those that compose makes. Those of the kernel
// that are neither, and under Options.Sets all of its own, run on the model of its sets.
var exact = map[string]policy{
	"none":       {placement: "lce", cache: noCache},
	"lcu":        {placement: "lce", cache: newLCU, seconds: Options.interval, share: 0.1}, // as in its paper
	"magic":      pair(magic, newLFU),
	"grd":        {build: pair(grd, newGRDCache).build, seconds: Options.decayTime, share: 1},
	"static":     pair(everywhere, newStatic),
	budgetOnline: {build: newTrading, seconds: Options.interval},
}

func noCache(*world, int) cache { return nil }

// Names returns the usual names that Build takes. Parts has the rest.
func Names() []string {
	names := append(policies.InSets(), "lce-fifo", "lce-incache-lfu")
	names = slices.AppendSeq(slices.AppendSeq(names, maps.Keys(exact)), maps.Keys(shorthands))
	slices.Sort(names)
	return append(slices.Compact(names), plan.Names()...)
}

func pair(f func(*world) fetch, c newCache) policy {
	return policy{build: func(w *world) (strategy, error) { return w.along(c, f(w)), nil }}
}

func findExact(name string) (policy, bool) {
	if p, ok := exact[name]; ok {
		return p, true
	}
	return compose(name)
}

// modelled reports whether a policy runs on the model of the kernel's sets.
func modelled(name string, o Options) (policies.Policy, bool) {
	kernel, _ := policies.Find(name)
	_, isExact := findExact(name)
	return kernel, kernel.Rank != nil && (o.Sets || !isExact)
}

// find returns any policy. A planner is static.
func find(name string, o Options) (policy, error) {
	p, ok := findExact(name)
	switch kernel, inSets := modelled(name, o); {
	case inSets:
		p.placement, p.cache = "lce", newKernelCache(kernel)
	case slices.Contains(plan.Names(), name):
		p = exact["static"]
	case !ok:
		placing, evicting := Parts()
		return p, fmt.Errorf("sim has no policy %.60q; it has %s; and any of %s, joined by a hyphen to any of %s",
			name, strings.Join(Names(), ", "), strings.Join(placing, ", "), strings.Join(evicting, ", "))
	}
	return p, nil
}

// Check refuses a policy that is unknown, or whose figures would mislead under the options' sizes.
func Check(name string, o *scenario.Options) error {
	_, err := find(name, Options{})
	switch planner := slices.Contains(plan.Names(), name) || name == budgetOnline; {
	case err != nil:
		return err
	case planner && len(o.CacheSizes) > 0:
		return fmt.Errorf("%s counts slots, so it takes --cache-ratio and not --cache-size", name)
	case planner && o.PerByte:
		return fmt.Errorf("%s knows no sizes, so it cannot --optimize bytes", name)
	case name == "belady" && len(o.CacheSizes) > 0:
		return errors.New("belady is the optimum only where each content takes one slot, so it takes --cache-ratio and not --cache-size")
	}
	return nil
}

// assign returns a run's policy, ready to build, with the nodes that name one of their own running that.
func assign(s *scenario.Scenario, name string, o Options) (policy, error) {
	run, err := find(name, o)
	if err != nil {
		return run, err
	}
	byNode, setSlots := slices.Repeat([]policy{run}, len(s.Topology.Nodes)), 0
	for i, node := range s.Topology.Nodes {
		if _, inSets := modelled(cmp.Or(node.Policy, name), o); inSets {
			setSlots += s.Most(i)
		}
		if node.Policy == "" {
			continue
		}
		switch byNode[i], err = find(node.Policy, o); {
		case err != nil:
			return run, fmt.Errorf("node %q: %w", node.ID, err)
		case byNode[i].build != nil:
			return run, fmt.Errorf("node %q cannot have the policy %s, which runs a whole network", node.ID, node.Policy)
		case run.build != nil:
			return run, fmt.Errorf("it runs a whole network, but node %q has a policy of its own", node.ID)
		case byNode[i].seconds != nil: // only lcu has
			run.seconds, run.share = byNode[i].seconds, byNode[i].share
		}
	}
	if setSlots > maxSetSlots {
		return run, fmt.Errorf("the caches have %d slots in all; the limit for the kernel's sets is %d", setSlots, maxSetSlots)
	}
	if run.build == nil {
		run.build = func(w *world) (strategy, error) { return w.mix(byNode), nil }
	}
	return run, nil
}

// prepare returns the scenario that a policy runs on. A planner's follows its plan.
func prepare(ctx context.Context, s *scenario.Scenario, name string, progress *scenario.Progress) (*scenario.Scenario, error) {
	switch {
	case slices.Contains(plan.Names(), name):
		return planned(ctx, s, name, progress)
	case name == budgetOnline:
		return resizable(s), nil
	case name == "static" && s.Planned == nil:
		return nil, errors.New("the policy static needs a plan")
	}
	return s, nil
}
