package loader

import (
	"errors"
	"fmt"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/btf"

	"github.com/utilcache/utilcache/internal/base/policies"
	"github.com/utilcache/utilcache/internal/node/datapath"
)

// Policies returns the names that Config.Policy takes, sorted.
func Policies() []string { return policies.Names() }

// policy is the zero Policy for a name that Validate refuses.
func (c Config) policy() policies.Policy {
	p, _ := policies.Find(c.Policy)
	return p
}

// rankNumber returns what the object calls a policy's rank.
func rankNumber(p policies.Policy) (uint8, error) {
	spec, err := datapath.Spec()
	if err != nil {
		return 0, err
	}
	var ranks *btf.Enum
	if err := spec.Types.TypeByName("rank_number", &ranks); err != nil {
		return 0, err
	}
	for _, rank := range ranks.Values {
		if rank.Name == "RANK_"+p.RankName {
			return uint8(rank.Value), nil
		}
	}
	return 0, fmt.Errorf("the datapath has no rank %s: add it to bpf/policy/policy.h, and run make generate", p.RankName)
}

// loadedPolicy returns a policy with the store and the rank that a node was loaded with.
func loadedPolicy(c *datapath.Config) (policies.Policy, error) {
	for _, name := range Policies() {
		p, _ := policies.Find(name)
		if number, err := rankNumber(p); err != nil || number == c.Rank {
			return p, err
		}
	}
	return policies.Policy{}, errors.New("the node has a policy that this utilcache does not know")
}

const (
	setWays   = uint32(len(datapath.Set{}.Ways))
	slotData  = 1504 // bytes of a Data; the rest is its tail
	cacheLine = 64
)

// sizeStore gives room to the maps that the policy uses. The others keep one entry.
func (n *Node) sizeStore(spec *ebpf.CollectionSpec, c Config, constants *datapath.Config) (err error) {
	policy := c.policy()
	if policy.Coin {
		constants.Gate = uint8(datapath.GATE_COIN)
	}
	constants.Capacity, constants.MaxData = uint32(c.Capacity), uint32(c.MaxData)
	resize := func(name string, entries uint32) { spec.Maps[name].MaxEntries = max(entries, 1) }
	// Nothing tells of an eviction from the LRU map, so no entry there can own a tail.
	constants.InlineData = constants.MaxData
	if policy.RankName != policies.LRUMap && c.MaxData > slotData {
		constants.InlineData = slotData
		resize(datapath.MapTails, constants.Capacity)
	}
	spec.Maps[datapath.MapLrumap].ValueSize = entrySize(constants.InlineData)
	spec.Maps[datapath.MapSlots].ValueSize = entrySize(constants.InlineData)

	switch policy.RankName {
	case policies.LRUMap:
		resize(datapath.MapLrumap, lruStoreEntries(c, ebpf.MustPossibleCPU()))
	case policies.Plan:
		resize(datapath.MapSlots, uint32(len(c.Plan)))
		resize(datapath.MapPlan, uint32(len(c.Plan)))
		plan := spec.Maps[datapath.MapPlan]
		for slot, name := range c.Plan {
			plan.Contents = append(plan.Contents, ebpf.MapKV{Key: n.Hash(name), Value: uint32(slot)})
		}
	default:
		sets := max((constants.Capacity+setWays-1)/setWays, 1)
		constants.Sets, constants.Ways, constants.WiderSets = sets, constants.Capacity/sets, constants.Capacity%sets
		resize(datapath.MapSlots, constants.Capacity)
		resize(datapath.MapSets, sets)
		constants.GhostRows = uint32(policy.Rank.GhostRows)
		resize(datapath.MapGhostRows, sets*constants.GhostRows)
	}
	constants.Rank, err = rankNumber(policy)
	return err
}

// lruStoreEntries adds to the capacity the free elements that each CPU beyond a small
// machine's may hold back. With a seed the node is an experiment's, and must hold no more than it says.
func lruStoreEntries(c Config, cpus int) uint32 {
	const smallMachine = 4
	if c.Capacity == 0 || c.Seed != 0 {
		return uint32(c.Capacity)
	}
	return uint32(c.Capacity + datapath.LRUBatch*max(cpus-smallMachine, 0))
}

// entrySize leaves room to read any name by whole words, however small the Data.
func entrySize(maxData uint32) uint32 {
	const nameSpan = 16 + unsafe.Sizeof(datapath.OverflowGroup{}.Of[0].Name)
	size := unsafe.Offsetof(datapath.Entry{}.Data) + max(uintptr(maxData), nameSpan)
	return uint32(size+cacheLine-1) &^ (cacheLine - 1)
}
