package plan

import (
	"cmp"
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
	g := newGreedy(p)
	queue := make(offers, len(p.items))
	for content := range queue {
		queue[content] = g.best(int32(content))
	}
	heap.Init(&queue)
	for placed, slots := 0, p.topology.Slots(); placed < slots && queue[0].gain > 0; {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		o := queue[0]
		if g.room[o.node] > 0 {
			g.holders[o.content] = append(g.holders[o.content], int(o.node))
			g.room[o.node]--
			p.progress.Stage(OfflineGreedy, placed, slots)
			placed++
		}
		queue[0] = g.best(o.content)
		heap.Fix(&queue, 0)
	}
	return g.holders.placement(p.sizes), nil
}

type greedy struct {
	*problem
	room    []int // by node
	holders copies
	open    map[*bundle][]int // indexes of its sites: those that save most first, less some that are full
	// By node, for the content in hand:
	holds    []bool
	arriving []site
}

func newGreedy(p *problem) *greedy {
	return &greedy{p, slices.Clone(p.sizes), make(copies, len(p.items)), map[*bundle][]int{}, make([]bool, len(p.sizes)), make([]site, len(p.sizes))}
}

// best returns a content's offer, of equal ones that of its first site. No copy saves more than
// it would alone, so the search stops at the first site where that is too little.
func (g *greedy) best(content int32) offer {
	it, held := &g.items[content], g.holders[content]
	if len(held) > 0 {
		g.follow(it, held)
	}
	o, first := offer{content: content}, 0
	for _, i := range g.sitesOf(it.bundle) {
		at := it.sites[i]
		if it.alone(site{saved: at.saved, share: it.total}) < o.gain {
			break
		}
		gain := it.alone(at)
		if len(held) > 0 {
			gain = g.margin(it, at.node)
		}
		if g.room[at.node] > 0 && (gain > o.gain || gain == o.gain && i < first) {
			o.gain, o.node, first = gain, int32(at.node), i
		}
	}
	return o
}

func (g *greedy) sitesOf(b *bundle) []int {
	open, sorted := g.open[b]
	if !sorted {
		for i := range b.sites {
			open = append(open, i)
		}
		slices.SortFunc(open, func(i, j int) int { return cmp.Compare(b.sites[j].saved, b.sites[i].saved) })
	}
	full := func(i int) bool { return g.room[b.sites[i].node] == 0 }
	if !sorted || len(open) > 0 && full(open[0]) {
		open = slices.DeleteFunc(open, full)
		g.open[b] = open
	}
	return open
}

// follow takes an item's requests as far as its holders, and notes what arrives at each site on the way.
func (g *greedy) follow(it *item, holders []int) {
	for _, at := range it.sites {
		g.arriving[at.node] = site{}
	}
	for _, node := range holders {
		g.holds[node] = true
	}
	for _, f := range it.flows {
		first, beyond := slices.IndexFunc(f.caches, func(node int) bool { return g.holds[node] }), -it.origin
		if first < 0 {
			first = len(f.caches)
		} else {
			beyond = f.upstream[first]
		}
		for k, node := range f.caches[:first] {
			g.arriving[node].share += f.share
			g.arriving[node].saved += f.share * (f.upstream[k] - beyond)
		}
	}
	for _, node := range holders {
		g.holds[node] = false
	}
}

// margin is what one more copy of the item that was followed would save at a node: λ, the rate
// at which requests arrive there, times w̄, their mean cost from the next copy above.
func (g *greedy) margin(it *item, node int) float64 {
	at := g.arriving[node]
	if at.share == 0 {
		return 0
	}
	rate, cost := it.rate*at.share, at.saved/at.share
	return rate * cost
}
