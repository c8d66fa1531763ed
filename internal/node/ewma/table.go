package ewma

import (
	"math"
	"sync/atomic"
	"time"

	"github.com/utilcache/utilcache/internal/node/datapath"
)

// The two words of a way; see struct cost_row in bpf/policy/costs.h.
const (
	costWays  = len(datapath.CostRow{}.Ewmas)
	meanBits  = 40
	meanMask  = 1<<meanBits - 1
	tagBits   = 23
	tagMask   = 1<<tagBits - 1
	stampMask = tagMask // a stamp takes the place of the bits that the tag has
)

const (
	// ageTicks is the longest life of an entry. Stamps reach four times as far, so they never wrap.
	ageTicks  = (stampMask + 1) / 4
	blockRows = 16
	never     = math.MaxInt64
)

type row datapath.CostRow

func costRows(entries int) uint32 { return uint32((entries + costWays - 1) / costWays) }

func costTag(content uint64) uint64 { return content&tagMask | 1<<tagBits }

// A costTable keeps w̄, in 256ths, for the contents most lately sampled. It has
// one writer; the datapath and other processes may read its rows meanwhile.
type costTable struct {
	rows   []row
	blocks []costBlock
	// changed lists the contents whose w̄ was set or forgotten, if the table is mirrored.
	changed  []uint64
	mirrored bool

	maxAge, tick time.Duration
	now, oldest  int64  // in ticks; no entry is older
	highest      uint64 // w̄max, or if fallen a bound on it
	fallen       bool
}

// A costBlock bounds the entries of blockRows rows, so that w̄max stays exact and old entries
// expire without a scan of the whole table. A write only widens the bounds; they are tightened
// when a search has to look inside.
type costBlock struct {
	highest uint64
	oldest  int64
}

func newCostTable(rows []row) *costTable {
	return &costTable{rows: rows, blocks: make([]costBlock, (len(rows)+blockRows-1)/blockRows)}
}

// content returns whose way it is, given the way's first word.
func (r *row) content(way int, word uint64) uint64 {
	return atomic.LoadUint64(&r.Owners[way])&^stampMask | word>>meanBits&tagMask
}

// each reads a row that another thread may be writing.
func (r *row) each(yield func(content, mean uint64)) {
	for way := range r.Ewmas {
		if word := atomic.LoadUint64(&r.Ewmas[way]); word != 0 {
			if content := r.content(way, word); atomic.LoadUint64(&r.Ewmas[way])>>meanBits == word>>meanBits {
				yield(content, word&meanMask)
			}
		}
	}
}

// find returns a content's row, and the way with its tag or else -1. That way
// may be another content's, which the datapath could not tell from this one.
func (t *costTable) find(content uint64) (index, way int, known bool) {
	index = int(content >> 32 * uint64(len(t.rows)) >> 32)
	r, tag := &t.rows[index], costTag(content)
	for way := range r.Ewmas {
		if word := r.Ewmas[way]; word>>meanBits == tag {
			return index, way, r.content(way, word) == content
		}
	}
	return index, -1, false
}

func (t *costTable) get(content uint64) (mean uint64, known bool) {
	index, way, known := t.find(content)
	if !known {
		return 0, false
	}
	return t.rows[index].Ewmas[way] & meanMask, true
}

// fold moves a content's w̄ towards a sample by the share alpha. A first sample is taken as is.
func (t *costTable) fold(content, sample uint64, alpha float64) {
	index, way, known := t.find(content)
	r, mean := &t.rows[index], sample
	if known {
		mean = moveTowards(r.Ewmas[way]&meanMask, sample, alpha)
	} else {
		if way < 0 {
			way = t.victim(r)
		}
		t.vacate(r, way) // first, so that no reader pairs one content's w̄ with another's hash
	}
	atomic.StoreUint64(&r.Owners[way], content&^stampMask|uint64(t.now)&stampMask)
	// A steady cost leaves the datapath's cache line alone.
	if old, word := r.Ewmas[way], costTag(content)<<meanBits|mean; word != old {
		atomic.StoreUint64(&r.Ewmas[way], word)
		t.noteChange(content, old)
	}
	block := &t.blocks[index/blockRows]
	block.highest, block.oldest = max(block.highest, mean), min(block.oldest, t.now)
	t.oldest = min(t.oldest, t.now)
	if mean >= t.highest {
		t.highest, t.fallen = mean, false
	}
}

// moveTowards takes a step of at least one, or rounding would hold w̄ short of a steady cost.
func moveTowards(mean, sample uint64, alpha float64) uint64 {
	step := func(gap uint64) uint64 { return min(max(uint64(alpha*float64(gap)+0.5), 1), gap) }
	if sample < mean {
		return mean - step(mean-sample)
	}
	return mean + step(sample-mean)
}

// victim returns a vacant way, or else the one sampled longest ago, and of several such the cheapest.
func (t *costTable) victim(r *row) int {
	var worst uint64
	for way := range r.Ewmas {
		word := r.Ewmas[way]
		if word == 0 {
			return way
		}
		// Age, cheapness and way share a word, so that the search has no branch to mispredict.
		worst = max(worst, (uint64(t.age(r, way))<<meanBits|^word&meanMask)>>2<<3|uint64(way))
	}
	return int(worst & 7)
}

func (t *costTable) age(r *row, way int) int64 {
	return (t.now - int64(r.Owners[way]&stampMask)) & stampMask
}

func (t *costTable) forgetAll() {
	for i := range t.blocks {
		t.sweep(i, never)
	}
}

func (t *costTable) vacate(r *row, way int) {
	if word := r.Ewmas[way]; word != 0 {
		atomic.StoreUint64(&r.Ewmas[way], 0)
		t.noteChange(r.content(way, word), word)
	}
}

func (t *costTable) noteChange(content, oldWord uint64) {
	t.fallen = t.fallen || oldWord&meanMask == t.highest
	if t.mirrored {
		t.changed = append(t.changed, content)
	}
}

// advance sets the clock, and forgets the contents that have had no sample for maxAge.
// At the first call, or with another maxAge, every entry counts as just sampled.
func (t *costTable) advance(now, maxAge time.Duration) {
	if maxAge != t.maxAge {
		t.restart(now, maxAge)
	}
	// Ages are read on the clock as it was: after a long pause, stamps would wrap on the new one.
	ticks := int64(now / t.tick)
	if limit := ticks - int64(maxAge/t.tick); t.oldest <= limit {
		t.oldest = never
		for i := range t.blocks {
			if t.blocks[i].oldest <= limit {
				t.sweep(i, limit)
			}
			t.oldest = min(t.oldest, t.blocks[i].oldest)
		}
	}
	t.now = ticks
}

func (t *costTable) restart(now, maxAge time.Duration) {
	t.maxAge, t.tick = maxAge, (maxAge-1)/ageTicks+1
	t.now = int64(now / t.tick)
	for i := range t.rows {
		r := &t.rows[i]
		for way := range r.Ewmas {
			if r.Ewmas[way] != 0 {
				atomic.StoreUint64(&r.Owners[way], r.Owners[way]&^stampMask|uint64(t.now)&stampMask)
			}
		}
	}
	t.oldest, t.highest, t.fallen = t.now, meanMask, true
	for i := range t.blocks {
		t.sweep(i, math.MinInt64)
	}
}

// sweep forgets a block's entries that were sampled at limit or before, and tightens its bounds.
func (t *costTable) sweep(block int, limit int64) {
	bounds := costBlock{oldest: never}
	for i := block * blockRows; i < min((block+1)*blockRows, len(t.rows)); i++ {
		r := &t.rows[i]
		for way := range r.Ewmas {
			if r.Ewmas[way] == 0 {
				continue
			}
			if sampled := t.now - t.age(r, way); sampled <= limit {
				t.vacate(r, way)
			} else {
				bounds = costBlock{max(bounds.highest, r.Ewmas[way]&meanMask), min(bounds.oldest, sampled)}
			}
		}
	}
	t.blocks[block] = bounds
}

// maxMean returns w̄max.
func (t *costTable) maxMean() uint64 {
	if t.fallen {
		var highest uint64
		for i := 0; i < len(t.blocks) && highest < t.highest; i++ {
			if t.blocks[i].highest > highest {
				t.sweep(i, math.MinInt64)
				highest = max(highest, t.blocks[i].highest)
			}
		}
		t.highest, t.fallen = highest, false
	}
	return t.highest
}
