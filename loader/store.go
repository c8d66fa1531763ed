package loader

import (
	"maps"
	"slices"
	"unsafe"

	"github.com/cilium/ebpf"
)

var policies = map[string]struct {
	gate bpfGate
	rank bpfRank
}{
	"utility":    {bpfGateGATE_ALWAYS, bpfRankRANK_UTILITY},
	"u-lru":      {bpfGateGATE_COIN, bpfRankRANK_LRU},
	"lce-lru":    {bpfGateGATE_ALWAYS, bpfRankRANK_LRU},
	"u-lfu":      {bpfGateGATE_COIN, bpfRankRANK_LFU},
	"lce-lfu":    {bpfGateGATE_ALWAYS, bpfRankRANK_LFU},
	"lcu":        {bpfGateGATE_ALWAYS, bpfRankRANK_LCU},
	"static":     {bpfGateGATE_ALWAYS, bpfRankRANK_PLAN},
	"u-lrumap":   {bpfGateGATE_COIN, bpfRankRANK_LRU_MAP},
	"lce-lrumap": {bpfGateGATE_ALWAYS, bpfRankRANK_LRU_MAP},
}

// Policies returns the names that Config.Policy takes, sorted.
func Policies() []string { return slices.Sorted(maps.Keys(policies)) }

const (
	setWays   = uint32(len(bpfSet{}.Ways))
	ghostRows = 128  // for each set
	slotData  = 1504 // bytes of a Data; the rest is its tail
	cacheLine = 64
)

// sizeStore gives room to the maps that the policy uses. The others keep one entry.
func (n *Node) sizeStore(spec *ebpf.CollectionSpec, c Config, constants *bpfConfig) {
	policy := policies[c.Policy]
	constants.Gate, constants.Rank = uint8(policy.gate), uint8(policy.rank)
	constants.Capacity, constants.MaxData = uint32(c.Capacity), uint32(c.MaxData)
	resize := func(name string, entries uint32) { spec.Maps[name].MaxEntries = max(entries, 1) }
	// Nothing tells of an eviction from the LRU map, so no entry there can own a tail.
	constants.InlineData = constants.MaxData
	if policy.rank != bpfRankRANK_LRU_MAP && c.MaxData > slotData {
		constants.InlineData = slotData
		resize(bpfMapTails, constants.Capacity)
	}
	spec.Maps[bpfMapLrumap].ValueSize = entrySize(constants.InlineData)
	spec.Maps[bpfMapSlots].ValueSize = entrySize(constants.InlineData)

	switch policy.rank {
	case bpfRankRANK_LRU_MAP:
		resize(bpfMapLrumap, constants.Capacity)
	case bpfRankRANK_PLAN:
		resize(bpfMapSlots, uint32(len(c.Plan)))
		resize(bpfMapPlan, uint32(len(c.Plan)))
		plan := spec.Maps[bpfMapPlan]
		for slot, name := range c.Plan {
			plan.Contents = append(plan.Contents, ebpf.MapKV{Key: n.Hash(name), Value: uint32(slot)})
		}
	default:
		sets := max((constants.Capacity+setWays-1)/setWays, 1)
		constants.Sets, constants.Ways, constants.WiderSets = sets, constants.Capacity/sets, constants.Capacity%sets
		resize(bpfMapSlots, constants.Capacity)
		resize(bpfMapSets, sets)
		if policy.rank != bpfRankRANK_LRU {
			resize(bpfMapGhostRows, sets*ghostRows)
		}
	}
}

// entrySize leaves room to read any name by whole words, however small the Data.
func entrySize(maxData uint32) uint32 {
	const nameReach = 16 + unsafe.Sizeof(bpfRecord{}.Name)
	size := unsafe.Offsetof(bpfEntry{}.Data) + max(uintptr(maxData), nameReach)
	return uint32(size+cacheLine-1) &^ (cacheLine - 1)
}
