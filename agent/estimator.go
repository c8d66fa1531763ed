package agent

import (
	"container/heap"
	"fmt"
	"time"

	"github.com/utilcache/utilcache/loader"
)

// costMap is the kernel's copy of the estimates; *loader.Node is one.
type costMap interface {
	PutCosts(contents []uint64, costs []float64) error
	DeleteCosts(contents []uint64) error
	SetMaxCost(cost float64) error
}

// estimates keeps w̄ for the contents most lately sampled. A ring in order of
// sampling finds the entry to forget, and a heap keeps w̄max exact. The table
// grows to its limit as needed, and from then on reuses its memory.
type estimates struct {
	Estimator
	index   map[uint64]int32
	entries []estimate // entries[0] heads the ring, and is no content's
	byCost  []int32    // a max-heap of entries, followed up to its capacity by the free ones

	// What the kernel has yet to hear, and buffers for telling it.
	changed   []int32
	forgotten []uint64
	toldMax   float64
	contents  []uint64
	costs     []float64
}

type estimate struct {
	content      uint64
	cost         float64
	sampled      time.Duration // on the caller's clock
	older, newer int32
	rank         int32 // index in byCost
	queued       bool  // listed in changed
}

func newEstimates(cfg Estimator) *estimates {
	return &estimates{Estimator: cfg, index: map[uint64]int32{}, entries: make([]estimate, 1)}
}

// add folds in a sample taken at now.
func (t *estimates) add(s loader.Sample, now time.Duration) {
	t.fold(s.Content, float64(s.ULC), now)
}

// adopt starts from what an earlier agent left in the kernel, as if sampled at now.
func (t *estimates) adopt(node *loader.Node, now time.Duration) error {
	costs, err := node.Costs()
	for content, cost := range costs {
		t.fold(content, cost, now)
	}
	t.toldMax = -1 // the kernel's may be of estimates that are gone
	return err
}

func (t *estimates) fold(content uint64, cost float64, now time.Duration) {
	i, known := t.index[content]
	if known {
		// α·ULC + (1−α)·w̄, in the form that leaves a steady cost exactly as it is.
		old := t.entries[i].cost
		cost = old + t.Alpha*(cost-old)
		t.unlink(i)
	} else {
		i = t.insert(content)
	}
	e, head := &t.entries[i], &t.entries[0]
	e.sampled, e.older, e.newer = now, head.older, 0
	t.entries[head.older].newer, head.older = i, i

	// A steady cost needs no write. Should the kernel's map have dropped it, the
	// datapath falls back on the packet's ULC, which is the same.
	if known && cost == e.cost {
		return
	}
	e.cost = cost
	heap.Fix((*costHeap)(t), int(e.rank))
	if !e.queued {
		e.queued = true
		t.changed = append(t.changed, i)
	}
}

// insert puts a new entry at the end of the heap.
func (t *estimates) insert(content uint64) int32 {
	if len(t.byCost) == t.Entries {
		t.forgetOldest()
	}
	rank := len(t.byCost)
	if rank < len(t.entries)-1 {
		t.byCost = t.byCost[:rank+1]
	} else {
		t.byCost = append(t.byCost, int32(len(t.entries)))
		t.entries = append(t.entries, estimate{})
	}
	i := t.byCost[rank]
	t.entries[i].content, t.entries[i].rank = content, int32(rank)
	t.index[content] = i
	return i
}

func (t *estimates) unlink(i int32) {
	e := &t.entries[i]
	t.entries[e.older].newer, t.entries[e.newer].older = e.newer, e.older
}

func (t *estimates) forgetOldest() {
	i := t.entries[0].newer
	t.unlink(i)
	heap.Remove((*costHeap)(t), int(t.entries[i].rank))
	delete(t.index, t.entries[i].content)
	t.forgotten = append(t.forgotten, t.entries[i].content)
}

// expire forgets the contents that have had no sample for MaxAge.
func (t *estimates) expire(now time.Duration) {
	for len(t.byCost) > 0 && now-t.entries[t.entries[0].newer].sampled >= t.MaxAge {
		t.forgetOldest()
	}
}

func (t *estimates) maxCost() float64 {
	if len(t.byCost) == 0 {
		return 0
	}
	return t.entries[t.byCost[0]].cost
}

// flush tells the kernel what has changed. A failed batch is not kept, so that
// memory stays bounded; later samples mend the entries.
func (t *estimates) flush(kernel costMap) error {
	t.contents, t.costs = t.contents[:0], t.costs[:0]
	for _, i := range t.changed {
		e := &t.entries[i]
		e.queued = false
		if int(e.rank) < len(t.byCost) { // else it is free again
			t.contents, t.costs = append(t.contents, e.content), append(t.costs, e.cost)
		}
	}
	forgotten := t.forgotten
	t.changed, t.forgotten = t.changed[:0], t.forgotten[:0]

	// Deletions go first: they make room, and a content may have come back since.
	if len(forgotten) > 0 {
		if err := kernel.DeleteCosts(forgotten); err != nil {
			return fmt.Errorf("delete cost estimates: %w", err)
		}
	}
	if len(t.contents) > 0 {
		if err := kernel.PutCosts(t.contents, t.costs); err != nil {
			return fmt.Errorf("write cost estimates: %w", err)
		}
	}
	if highest := t.maxCost(); highest != t.toldMax {
		if err := kernel.SetMaxCost(highest); err != nil {
			return fmt.Errorf("write the highest cost: %w", err)
		}
		t.toldMax = highest
	}
	return nil
}

// costHeap orders estimates.byCost for container/heap.
type costHeap estimates

func (h *costHeap) Len() int { return len(h.byCost) }

func (h *costHeap) Less(a, b int) bool {
	return h.entries[h.byCost[a]].cost > h.entries[h.byCost[b]].cost
}

func (h *costHeap) Swap(a, b int) {
	h.byCost[a], h.byCost[b] = h.byCost[b], h.byCost[a]
	h.entries[h.byCost[a]].rank, h.entries[h.byCost[b]].rank = int32(a), int32(b)
}

// Push is not used, and Pop returns nothing: boxing an index would allocate.
func (h *costHeap) Push(any) { panic("estimates.insert extends the heap") }

func (h *costHeap) Pop() any {
	h.byCost = h.byCost[:len(h.byCost)-1]
	return nil
}
