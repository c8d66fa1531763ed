package plan

import (
	"container/heap"
	"context"
	"slices"
)

// offer is a copy that could be placed, and what it would save.
type offer struct {
	gain          float64
	content, node int32
}

// offers is a heap, best first.
type offers []offer

func (o offers) Len() int      { return len(o) }
func (o offers) Swap(i, j int) { o[i], o[j] = o[j], o[i] }
func (o offers) Less(i, j int) bool {
	return o[i].gain > o[j].gain || o[i].gain == o[j].gain && o[i].content < o[j].content
}
func (o *offers) Push(x any) { *o = append(*o, x.(offer)) }
func (o *offers) Pop() any   { *o = (*o)[:len(*o)-1]; return nil }

// offlineGreedy is Algorithm 1 of the UtilCache paper: place the copy of the highest
// marginal gain λ·w̄ until no cache with room would save anything.
//
// Each content has one offer, for its best node. A copy changes the gains of no other
// content, and a cache that fills can only lower an offer, so only the offer at the
// top is ever worked out again.
func (p *problem) offlineGreedy(ctx context.Context) (*Placement, error) {
	room, left := slices.Clone(p.sizes), p.topology.Slots()
	holders := make(copies, len(p.items))
	best := func(content int32) offer {
		it, held := &p.items[content], holders[content]
		o := offer{content: content}
		for _, at := range it.sites {
			gain := it.alone(at)
			if room[at.node] == 0 || gain <= o.gain || slices.Contains(held, at.node) {
				continue
			}
			if len(held) > 0 {
				rate, cost := it.arrivals(at.node, held)
				gain = rate * cost
			}
			if gain > o.gain {
				o.gain, o.node = gain, int32(at.node)
			}
		}
		return o
	}
	queue := make(offers, len(p.items))
	for content := range queue {
		queue[content] = best(int32(content))
	}
	heap.Init(&queue)
	for left > 0 && queue[0].gain > 0 {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		o := queue[0]
		if room[o.node] > 0 {
			holders[o.content] = append(holders[o.content], int(o.node))
			room[o.node]--
			left--
		}
		queue[0] = best(o.content)
		heap.Fix(&queue, 0)
	}
	return holders.placement(p.sizes), nil
}
