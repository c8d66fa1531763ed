// Package policies is the registry of the policies that the kernel runs. Each file
// beside this one is the twin of a file in bpf/policy, and registers itself: the
// loader, the agent, the lab and the simulator need no more to know of it.
package policies

import (
	"maps"
	"slices"

	"github.com/utilcache/utilcache/internal/base/sets"
)

// The stores that have no sets, as values of Policy.RankName.
const (
	LRUMap = "lrumap"
	Plan   = "plan"
)

// Policy is a gate, and a rank that implies a store.
type Policy struct {
	// Coin means that a request is effective with probability w̄/w̄max.
	Coin bool
	// RankName is the rank's name in bpf/policy/policy.h.
	RankName string
	// Rank is nil for a store that has no sets.
	Rank *sets.Rank
}

// Aware reports whether the policy goes by cost.
func (p Policy) Aware() bool { return p.Coin || p.RankName == Own || p.Rank != nil && p.Rank.Costs }

var registry = map[string]Policy{
	"lce-lrumap": {RankName: LRUMap},
	"u-lrumap":   {RankName: LRUMap, Coin: true},
	"static":     {RankName: Plan},
}

// Find returns a policy by the name that users give, which may be that of a policy file.
func Find(name string) (Policy, bool) {
	if IsFile(name) {
		return own, true
	}
	p, ok := registry[name]
	return p, ok
}

// Names returns the policies' names, sorted.
func Names() []string { return slices.Sorted(maps.Keys(registry)) }

// InSets returns the names of those that have sets, which package sets can model.
func InSets() []string {
	return slices.DeleteFunc(Names(), func(name string) bool { return registry[name].Rank == nil })
}
