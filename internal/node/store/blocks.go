package store

import (
	"slices"
	"sync/atomic"
	"unsafe"

	"github.com/utilcache/utilcache/internal/base/sets"
	"github.com/utilcache/utilcache/internal/node/datapath"
)

const (
	erasedBit  = 0x8000
	blockWords = sets.Block / 8
)

// blocks is the store of bpf/store/blocks.h, in memory shared with the datapath. A place is set * sets.Ways + way.
type blocks struct {
	*Store
	memory []byte
	sets   []datapath.Set
	copied []uint64 // the longest chain
}

func openBlocks(s *Store) (t *blocks, err error) {
	t = &blocks{Store: s, copied: make([]uint64, blocksFor(maxData)*blockWords)}
	if t.memory, err = mmap[byte](s, datapath.MapShards); err != nil {
		return nil, err
	}
	t.sets, err = mmap[datapath.Set](s, datapath.MapSets)
	return t, err
}

func blocksFor(size int) int { return (headerSize + size + sets.Block - 1) / sets.Block }

// shard is the parts of one.
type shard struct {
	*datapath.Shard
	words []uint64       // its blocks
	table []uint32       // a u16 link for each block, and then a u16 for each way
	sets  []datapath.Set // the first has the clocks
	count int            // of its blocks
}

func (t *blocks) shard(index int) shard {
	count, each := int(t.Config.ShardBlocks), int(t.Config.ShardSets)
	value := t.memory[index*int(t.Config.ShardSize):][:t.Config.ShardSize]
	own := value[count*sets.Block:]
	return shard{
		(*datapath.Shard)(unsafe.Pointer(&own[0])), sliceOf[uint64](value[:count*sets.Block]),
		sliceOf[uint32](own[sets.ShardHeader:]), t.sets[index*each:][:each], count,
	}
}

// locate returns a place's shard, and its way among all of that shard's.
func (t *blocks) locate(at uint64) (s shard, way int) {
	ways := int(t.Config.ShardSets) * sets.Ways
	return t.shard(int(at) / ways), int(at) % ways
}

// half finds a u16 of the table in its word, since Go has no smaller atomics. The datapath is little-endian.
func (s shard) half(index int) (word *uint32, shift int) { return &s.table[index/2], index % 2 * 16 }

func (s shard) load(index int) int {
	word, shift := s.half(index)
	return int(uint16(atomic.LoadUint32(word) >> shift))
}

// first returns the block that a way leads to. It is out of range if there is none.
func (s shard) first(way int) int { return int(uint16(s.load(s.count+way) - 1)) }

func (t *blocks) scan(each func(*Entry) error) error {
	var e Entry
	var clocks sets.Clocks
	var standing sets.Way
	for index := range int(t.Config.Shards) {
		s := t.shard(index)
		for way := range len(s.sets) * sets.Ways {
			if s.first(way) >= s.count {
				continue
			}
			set := index*len(s.sets) + way/sets.Ways
			if e = (Entry{Set: set, at: uint64(set*sets.Ways + way%sets.Ways)}); !t.copy(s, way, &e, false) {
				continue
			}
			clocks, standing = clocksOf(&s.sets[0]), wayOf(&t.sets[set], way%sets.Ways)
			t.stand(&e, &clocks, &standing, int(s.Entries)/max(int(s.sets[0].Stride), 1))
			if err := each(&e); err != nil {
				return err
			}
		}
	}
	return nil
}

func (t *blocks) sizes(each func(int)) error {
	for index := range int(t.Config.Shards) {
		s := t.shard(index)
		for way := range len(s.sets) * sets.Ways {
			if first := s.first(way); first < s.count {
				each(lenOf(s.words[first*blockWords:]))
			}
		}
	}
	return nil
}

func (t *blocks) read(at uint64, e *Entry) (bool, error) {
	s, way := t.locate(at)
	return t.copy(s, way, e, true), nil
}

// copy reads a way's entry as it was at one moment: all of it, or its first block, which has the name.
func (t *blocks) copy(s shard, way int, e *Entry, whole bool) bool {
	for {
		first := s.first(way)
		if first >= s.count {
			return false
		}
		lock := &s.words[first*blockWords]
		version := atomic.LoadUint64(lock)
		if s.first(way) != first {
			continue
		}
		copied := 0
		for block, want := first, 1; copied < want && block < s.count; block = int(uint16(block + 1 + s.load(block))) {
			load(t.copied[copied*blockWords:], s.words[block*blockWords:][:blockWords])
			if copied++; whole {
				want = blocksFor(min(int(sliceOf[datapath.Entry](t.copied)[0].Len), maxData))
			}
		}
		if s.first(way) == first && atomic.LoadUint64(lock) == version {
			return e.decode(sliceOf[byte](t.copied[:copied*blockWords]), headerSize) && (!whole || e.isWhole())
		}
	}
}

// erase takes no lock, which a process could die with. The datapath frees the blocks, as those of the entry worth least.
func (t *blocks) erase(at uint64, doomed func(*Entry) bool) (bool, error) {
	s, way := t.locate(at)
	word, shift := s.half(s.count + way)
	for {
		var e Entry
		was := atomic.LoadUint32(word)
		if !t.copy(s, way, &e, false) || !doomed(&e) {
			return false, nil
		}
		if uint16(was>>shift) != 0 && atomic.CompareAndSwapUint32(word, was, was|erasedBit<<shift) {
			break
		}
	}
	// The check stays, so that the name gets this way again.
	standing := &s.sets[way/sets.Ways].Ways[way%sets.Ways]
	standing.History.When, standing.History.Count, standing.Ewma = longAgo(s.sets[0].Clock), 0, 0
	if t.Policy.Rank.Evict != nil { // whose clock is no time
		standing.History.When = s.sets[0].Clock
	}
	s.sets[0].Bar = 0
	return true, nil
}

func (t *blocks) fill(im *Import, candidates []candidate) error {
	var contenders []contender
	for index, group := range groups(candidates, int(t.Config.Shards)) {
		var clocks sets.Clocks
		s := t.shard(index)
		clocks, contenders = t.contest(group, contenders)
		for _, c := range contenders {
			set := int(c.hash>>32*uint64(len(t.sets))>>32) % len(s.sets)
			way, held := slices.Index(s.sets[set].Tags[:], 0), t.shape.Held(t.ownSize(int(c.size)))
			if way < 0 || c.clashesIn(&s.sets[set]) || int(s.Blocks)+blocksFor(int(c.size)) > s.count || int(s.Bytes)+held > int(t.Config.ShardRoom) {
				continue
			}
			e, err := im.take(c.candidate, uint64((index*len(s.sets)+set)*sets.Ways+way))
			if err != nil {
				return err
			} else if e != nil {
				t.write(s, set*sets.Ways+way, e)
				c.install(&s.sets[set], way)
				s.Bytes += uint32(held)
			}
		}
		s.sets[0].Stride = uint16(s.Entries / sets.Ways)
		t.start(&s.sets[0], clocks, spanOf(group, im.span/float64(t.Config.Shards))/float64(max(s.sets[0].Stride, 1)))
	}
	return nil
}

// write takes the next blocks, whose links of zero chain them already.
func (t *blocks) write(s shard, way int, e *Entry) {
	count := blocksFor(e.Size)
	chain := s.words[int(s.Free)*blockWords:][:count*blockWords]
	s.Writes++
	e.version = s.Writes ^ t.Config.HashKey[0]
	e.encode(sliceOf[byte](chain))
	sliceOf[datapath.Entry](chain)[0].Flat = uint16(count*sets.Block - headerSize)
	sliceOf[uint16](s.table)[s.count+way] = uint16(s.Free + 1)
	s.Free, s.Blocks, s.Entries = s.Free+uint32(count), s.Blocks+uint32(count), s.Entries+1
}
