package loader

import (
	"maps"
	"slices"
)

// policy is what a policy's name stands for in the datapath.
type policy struct {
	gate bpfGate
}

var policies = map[string]policy{
	"u-lrumap":   {bpfGateGATE_COIN},
	"lce-lrumap": {bpfGateGATE_ALWAYS},
}

// Policies returns the names that Config.Policy takes, sorted.
func Policies() []string { return slices.Sorted(maps.Keys(policies)) }
