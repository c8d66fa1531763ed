package loader

import (
	"cmp"
	"errors"
	"fmt"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/btf"

	"github.com/utilcache/utilcache/internal/base/policies"
	"github.com/utilcache/utilcache/internal/base/sets"
	"github.com/utilcache/utilcache/internal/node/datapath"
)

// Policies returns the names that Config.Policy takes, sorted.
func Policies() []string { return policies.Names() }

// policy is the zero Policy for a name that Validate refuses.
func (c Config) policy() policies.Policy {
	if c.Own != nil {
		c.Policy = c.Own.Name()
	}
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
	for _, name := range append(Policies(), "any.c") {
		p, _ := policies.Find(name)
		if number, err := rankNumber(p); err != nil || number == c.Rank {
			return p, err
		}
	}
	return policies.Policy{}, errors.New("the node has a policy that this utilcache does not know")
}

const (
	slotData  = 1488 // bytes of a Data; the rest is its tail
	cacheLine = 64

	minSize, maxSize = 64 << 10, 256 << 30
	maxShardBlocks   = 28000 // what a dynptr can span
	// A bound on what the tables beside the LRU map or a plan take for each entry: w̄, and a front cache's timestamps.
	tableBytes = 448
	tailBytes  = 8192 + 2*hashBucket
)

// Shape is how a store of sets is laid out. For other stores it tells only how w̄ is weighed.
func (c Config) Shape() sets.Shape {
	shape, rank := sets.InSlots(c.Capacity), c.policy().Rank
	if rank != nil && c.Size > 0 {
		shape = sets.InBytes(rank, c.Size)
	} else if rank != nil && c.Budget.Bytes > 0 {
		shape = sets.InBudget(c.Budget)
	}
	shape.PerByte, shape.Unit = c.PerByte, cmp.Or(c.Budget.Largest, c.MaxData, defaultMaxData)
	return shape
}

// Entries is how many packets the store holds. Where that depends on their sizes, it is for a mean one.
func (c Config) Entries() int {
	c.Policy, c.MaxData = cmp.Or(c.Policy, DefaultPolicy), cmp.Or(c.MaxData, defaultMaxData)
	switch shape := c.Shape(); {
	case shape.OwnBytes:
		return c.Budget.Most
	case shape.Shards > 0:
		return shape.Shards * shape.ShardBlocks / sets.BlocksPerEntry
	case c.Size == 0:
		return c.Capacity
	case c.policy().RankName == policies.LRUMap:
		return int(c.Size / int64(entrySize(uint32(c.MaxData))+hashOverhead+hashBucket+8+tableBytes))
	default: // any name of a plan may need a tail
		return int(c.Size / int64(entrySize(slotData)+tailBytes*uint32(flag(c.MaxData > slotData))+tableBytes))
	}
}

// MostEntries is how many of the smallest packets it holds.
func (c Config) MostEntries() int {
	if shape := c.Shape(); shape.Shards > 0 && !shape.OwnBytes {
		return shape.Shards * shape.ShardBlocks
	}
	return c.Entries()
}

func (c Config) validateStore() error {
	switch {
	case c.Size != 0 && c.Capacity != 0:
		return errors.New("both size and capacity are set; keep one")
	case c.Size != 0 && (c.Size < minSize || c.Size > maxSize):
		return fmt.Errorf("size is %d bytes; it must be from 64KiB to 256GiB", c.Size)
	case c.Entries() > maxEntries:
		return fmt.Errorf("the store would hold %d packets, and the most is %d", c.Entries(), maxEntries)
	case c.Shape().ShardBlocks > maxShardBlocks:
		return fmt.Errorf("%d objects in %d bytes are too small for the kernel's store, beside those of %d bytes", c.Budget.Most, c.Budget.Bytes, c.Budget.Largest)
	case c.policy().RankName == policies.Plan && len(c.Plan) > c.Entries():
		return fmt.Errorf("the plan has %d names and the capacity is %d", len(c.Plan), c.Entries())
	}
	return nil
}

// sizeStore gives room to the maps that the policy uses. The others keep one entry.
func (n *Node) sizeStore(spec *ebpf.CollectionSpec, c Config, constants *datapath.Config) (err error) {
	policy, shape := c.policy(), c.Shape()
	if policy.Coin {
		constants.Gate = uint8(datapath.GATE_COIN)
	}
	constants.Capacity, constants.MaxData, constants.InlineData = uint32(c.Entries()), uint32(c.MaxData), uint32(c.MaxData)
	constants.PerByte, constants.Unit, constants.Overhead = uint32(flag(c.PerByte)), uint32(shape.Unit), uint32(c.Budget.Overhead)
	resize := func(name string, entries uint32) { spec.Maps[name].MaxEntries = max(entries, 1) }
	inSlots := func(slots int) {
		constants.InlineData = uint32(min(c.MaxData, slotData))
		spec.Maps[datapath.MapSlots].ValueSize = entrySize(constants.InlineData)
		if resize(datapath.MapSlots, uint32(slots)); c.MaxData > slotData {
			resize(datapath.MapTails, uint32(slots))
		}
	}
	switch {
	case policy.RankName == policies.LRUMap:
		// Nothing tells of an eviction from the LRU map, so no entry there can own a tail.
		spec.Maps[datapath.MapLrumap].ValueSize = entrySize(constants.MaxData)
		resize(datapath.MapLrumap, lruStoreEntries(c, ebpf.MustPossibleCPU()))
	case policy.RankName == policies.Plan:
		inSlots(len(c.Plan))
		resize(datapath.MapPlan, uint32(len(c.Plan)))
		plan := spec.Maps[datapath.MapPlan]
		for slot, name := range c.Plan {
			plan.Contents = append(plan.Contents, ebpf.MapKV{Key: n.Hash(name), Value: uint32(slot)})
		}
	case shape.Shards == 0:
		inSlots(shape.Slots)
	default:
		constants.Shards, constants.ShardSets = uint32(shape.Shards), uint32(shape.Sets()/shape.Shards)
		constants.ShardBlocks, constants.ShardSize, constants.ShardRoom = uint32(shape.ShardBlocks), uint32(shape.ShardSize()), uint32(shape.ShardRoom)
		constants.OwnBytes, constants.InlineData = uint32(flag(shape.OwnBytes)), sets.ShardFlat
		spec.Maps[datapath.MapShards].ValueSize = constants.ShardSize
		resize(datapath.MapShards, constants.Shards)
	}
	if policy.Rank != nil {
		count, slots := uint32(max(shape.Sets(), 1)), uint32(shape.Slots)
		constants.Sets, constants.Ways, constants.WiderSets = count, slots/count, slots%count
		constants.GhostRows = uint32(shape.GhostRows(policy.Rank))
		resize(datapath.MapSets, count)
		resize(datapath.MapGhostRows, count*constants.GhostRows)
	}
	constants.Rank, err = rankNumber(policy)
	return err
}

// lruStoreEntries adds to the capacity the free elements that each CPU beyond a small machine's may hold
// back. With a seed the node is an experiment's, and must hold no more than it says; a size is a bound too.
func lruStoreEntries(c Config, cpus int) uint32 {
	const smallMachine = 4
	if c.Capacity == 0 || c.Seed != 0 {
		return uint32(c.Entries())
	}
	return uint32(c.Capacity + datapath.LRUBatch*max(cpus-smallMachine, 0))
}

// entrySize leaves room to read any name by whole words, however small the Data.
func entrySize(maxData uint32) uint32 {
	const nameSpan = 16 + unsafe.Sizeof(datapath.OverflowGroup{}.Of[0].Name)
	size := unsafe.Offsetof(datapath.Entry{}.Data) + max(uintptr(maxData), nameSpan)
	return uint32(size+cacheLine-1) &^ (cacheLine - 1)
}
