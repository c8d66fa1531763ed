package sets

import (
	"math/bits"
	"sort"
)

// These are as in bpf/core/types.h, and in bpf/store/size.h and blocks.h.
const (
	Block       = 576 // bytes
	EntryHeader = 48
	ShardHeader = 32
	maxPacket   = 8800
	maxEWMA     = 1<<40 - 1
	setBytes    = 64 + Ways*16
	ghostBytes  = 8 * ghostWays
)

const (
	// A shard of this many blocks holds 68 segments of 8,000 bytes, so shards fill about evenly.
	shardBlocks = 1024
	// A shard has a way or more for each block, and so for each large Data many ghosts.
	shardGhostRows = 4
	// BlocksPerEntry is the mean that tables beside the store are sized for,
	BlocksPerEntry = 8
	// and tableBytes is what they then take for each block: w̄, and a front cache's timestamps.
	tableBytes = 14
)

// Shape is how a store is laid out, in the kernel as in its model.
type Shape struct {
	Slots int // ways, in all sets together
	// Shards is 0 unless the store is counted in bytes. They share out the sets evenly.
	Shards      int
	ShardBlocks int
	ShardRoom   int // the bytes that a shard's entries may hold
	// OwnBytes makes an entry hold as many bytes as it has, and not those of its blocks.
	OwnBytes bool
	// PerByte says that a cost is for each byte of a Data, not for each Data.
	PerByte bool
	Unit    int // the size for which w̄ stands as it is: that of the largest Data
}

// Budget is an experiment's store, which counts the objects' own bytes.
type Budget struct {
	Bytes    int64
	Most     int // objects that can fit at once
	Largest  int // bytes of an object
	Overhead int // bytes of a Data that are not its object's; only the kernel meets them
}

// InSlots is a store of so many packets.
func InSlots(capacity int) Shape { return Shape{Slots: capacity, Unit: maxPacket} }

// InBytes is the largest store that takes no more than size bytes of the kernel's memory.
func InBytes(rank *Rank, size int64) Shape {
	shape := func(shards, blocks int) Shape {
		// Names spread unevenly, so sets have a quarter more ways than the smallest Data could fill.
		return Shape{Slots: shards * ceilDiv(blocks*5/4, Ways) * Ways, Shards: shards, ShardBlocks: blocks, ShardRoom: blocks * Block, Unit: maxPacket}
	}
	cost := func(blocks int) int64 {
		s := shape(1, blocks)
		return int64(s.ShardSize() + s.Sets()*(setBytes+s.GhostRows(rank)*ghostBytes) + blocks*tableBytes)
	}
	shards := ceilDiv(size, cost(shardBlocks))
	return shape(int(shards), sort.Search(shardBlocks, func(n int) bool { return cost(n+1)*shards > size }))
}

// InBudget is a store for an experiment, with ways and blocks to spare so that only its bytes bind.
func InBudget(b Budget) Shape {
	if b.Bytes <= 0 || b.Most <= 0 {
		return InSlots(0)
	}
	const largestInShard = 64
	shards := int(max(b.Bytes/(largestInShard*int64(b.Largest)), 1))
	room, most := int(b.Bytes/int64(shards)), ceilDiv(b.Most, shards)
	return Shape{
		Slots: shards * ceilDiv(2*most, Ways) * Ways, Shards: shards, ShardRoom: room, OwnBytes: true, Unit: b.Largest,
		ShardBlocks: ceilDiv(room+most*5/4*(EntryHeader+b.Overhead+Block), Block) + 2*Ways,
	}
}

func ceilDiv[T int | int64](a, b T) T { return (a + b - 1) / b }

// Sets is how many there are.
func (s Shape) Sets() int { return ceilDiv(s.Slots, Ways) }

// GhostRows is how many each set has.
func (s Shape) GhostRows(rank *Rank) int {
	if s.Shards > 0 {
		return min(rank.GhostRows, shardGhostRows)
	}
	return rank.GhostRows
}

// ShardFlat is the most of a Data that the datapath reads from blocks in one piece, with no loop.
const ShardFlat = 2048

// ShardSize is the bytes of a shard: its blocks and its tables, over which such a read may run.
func (s Shape) ShardSize() int {
	const cacheLine = 64
	return s.ShardBlocks*Block + ceilDiv(max(ShardHeader+2*(s.ShardBlocks+s.Slots/s.Shards), ShardFlat), cacheLine)*cacheLine
}

// Held is the bytes of a shard that a Data, or under OwnBytes an object, takes.
func (s Shape) Held(size int) int {
	if s.OwnBytes {
		return max(size, 1)
	}
	return ceilDiv(EntryHeader+size, Block) * Block
}

// Weigh turns w̄, as a Way has it, into the saving for each Unit of bytes held. It is weigh of bpf/store/size.h.
func (s Shape) Weigh(rank *Rank, mean uint64, size int) uint64 {
	saves, holds := uint64(s.Unit), uint64(s.Unit)
	if !s.PerByte && (s.Shards == 0 || !rank.Costs) {
		return mean
	}
	if s.PerByte {
		saves = uint64(max(size, 1))
	}
	if s.Shards > 0 {
		holds = uint64(s.Held(size))
	}
	high, low := bits.Mul64(mean, saves)
	if high >= holds {
		return maxEWMA
	}
	weighed, _ := bits.Div64(high, low, holds)
	return min(weighed, maxEWMA)
}
