package plan

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/utilcache/utilcache/internal/experiment/plan/budget"
	"github.com/utilcache/utilcache/internal/experiment/topology"
)

const (
	// maxHops bounds the hops of one period's packets, and so their memory.
	maxHops = 1 << 25
	// By default a run takes about defaultWork hops, within these numbers of periods.
	defaultWork, minPeriods, maxPeriods = 4e8, 600, 10_000
	// The penalty μ rises between these multiples of C₀·|V| ÷ M². A weak one moves
	// memory across the network quickly; a strong one keeps the shares near the budget.
	// All nodes know the schedule, which starts again after a change of demand or budget.
	firstPenalty, lastPenalty = 0.3, 10.0
)

// budgetNetwork runs the budget algorithm. It decides nothing: it carries packets and
// error terms between nodes of package budget. The zero value is ready to use.
type budgetNetwork struct {
	nodes   []budget.Node // by the topology's index
	members []int         // the caches that take part
	links   [][]int       // each member's neighbours
	traffic []packet
	budget  int
	random  *rand.Rand
}

// packet stands for one consumer's requests for one content.
// It carries their expected rate, which is faster than drawing single requests.
type packet struct {
	rate float64
	hops []hop
}

type hop struct {
	entry *budget.Entry
	cost  float64 // from the cache above
}

// follow runs the nodes for some periods (0 for a default) under a demand and a budget,
// and returns what they then hold. Called again with another demand or budget on the
// same topology, they carry on from where they were.
func (n *budgetNetwork) follow(ctx context.Context, p *problem, slots, periods int) (*Placement, error) {
	if n.nodes == nil {
		n.connect(p.topology)
	}
	if len(n.members) == 0 {
		return n.placement(), nil
	}
	n.setBudget(slots)
	hops, err := n.setDemand(p)
	if err != nil {
		return nil, err
	}
	if periods == 0 {
		periods = min(max(defaultWork/(hops+1), minPeriods), maxPeriods)
	}
	scale := n.penaltyUnit(p.uncached())
	for t := 0; t < periods && hops > 0 && ctx.Err() == nil; t++ {
		p.progress.Stage(Budget, t, periods)
		n.period(scale * firstPenalty * math.Pow(lastPenalty/firstPenalty, min(1.5*float64(t)/float64(periods), 1)))
	}
	return n.placement(), ctx.Err()
}

// penaltyUnit is C₀·|V| ÷ M².
func (n *budgetNetwork) penaltyUnit(uncached float64) float64 {
	return uncached * float64(len(n.members)) / math.Pow(float64(n.budget), 2)
}

// connect makes neighbours of the caches that have no other cache between them.
func (n *budgetNetwork) connect(t *topology.Topology) {
	n.nodes, n.links = make([]budget.Node, len(t.Nodes)), make([][]int, len(t.Nodes))
	n.random = rand.New(rand.NewPCG(1, 1))
	adjacent, sites := t.Neighbours(), t.CacheSites()
	// cachesFrom searches from a node, and past the caches that it finds only if told to.
	cachesFrom := func(start int, past bool) (found []int) {
		seen := map[int]bool{start: true}
		for queue := slices.Clone(adjacent[start]); len(queue) > 0; queue = queue[1:] {
			if node := queue[0]; !seen[node] {
				seen[node] = true
				_, caches := slices.BinarySearch(sites, node)
				if caches {
					found = append(found, node)
				}
				if past || !caches {
					queue = append(queue, adjacent[node]...)
				}
			}
		}
		return found
	}
	// A cache cut off from the consumers could never hand its slots on.
	n.members = cachesFrom(t.WithRole(topology.Consumer)[0], true)
	for _, node := range n.members {
		n.links[node] = cachesFrom(node, false)
	}
}

// setBudget is the operator's part: it spreads a change evenly, and takes slots back at once.
func (n *budgetNetwork) setBudget(slots int) {
	for _, node := range n.members {
		n.nodes[node].Allot(float64(slots-n.budget) / float64(len(n.members)))
	}
	for n.budget != slots {
		each := max((slots-n.budget)/len(n.members), 1)
		for _, i := range n.members {
			change := min(each, slots-n.budget)
			if slots < n.budget {
				change = -min(n.nodes[i].Slots(), 1+(n.budget-slots-1)/len(n.members))
			}
			n.nodes[i].Receive(change)
			n.budget += change
		}
	}
}

// candidates returns the contents that a budget may go to, and the hops of their packets in
// a period. To save time it leaves out contents that no best placement needs: if as many others as
// there are slots save more with one copy, one of them is held nowhere and could take the place.
func (p *problem) candidates(slots int) (best []offer, hops int, err error) {
	if p.ranked == nil {
		p.ranked = make([]offer, len(p.items))
		for content, it := range p.items {
			p.ranked[content] = offer{gain: it.best(), content: int32(content)}
		}
		p.ranked = top(p.ranked, len(p.ranked))
	}
	best = p.ranked[:min(slots, len(p.ranked))]
	each := map[*bundle]int{}
	for _, o := range best {
		b := p.items[o.content].bundle
		if _, known := each[b]; !known {
			for _, f := range b.flows {
				each[b] += len(f.caches)
			}
		}
		hops += each[b]
	}
	if hops > maxHops {
		return nil, 0, fmt.Errorf("a budget of %d slots on this topology needs %d hops a period, which passes the limit of %d; lower it, or use %s", slots, hops, maxHops, OfflineGreedy)
	}
	return best, hops, nil
}

// setDemand lays out a period's packets, and returns their hops.
func (n *budgetNetwork) setDemand(p *problem) (int, error) {
	best, hops, err := p.candidates(n.budget)
	if err != nil {
		return 0, err
	}
	n.traffic = nil
	for _, o := range best {
		it := &p.items[o.content]
		for _, f := range it.flows {
			pkt := packet{it.rate * f.share, make([]hop, len(f.caches))}
			for k, node := range f.caches {
				pkt.hops[k] = hop{n.nodes[node].Entry(o.content), it.span(f.route, k)}
			}
			n.traffic = append(n.traffic, pkt)
		}
	}
	return hops, nil
}

func (n *budgetNetwork) period(mu float64) {
	for _, pkt := range n.traffic {
		k, sum := 0, 0.0
		for onward := true; onward && k < len(pkt.hops); k++ {
			sum, onward = pkt.hops[k].entry.Interest(sum)
		}
		for k, sum = k-1, 0; k >= 0; k-- {
			sum = pkt.hops[k].entry.Data(sum, pkt.hops[k].cost, pkt.rate)
		}
	}
	n.exchange(mu)
}

// exchange ends a period: neighbours level their errors, move their shares and hand on slots.
func (n *budgetNetwork) exchange(mu float64) {
	said := make([]float64, len(n.nodes))
	for _, v := range n.members {
		said[v] = n.nodes[v].Error()
	}
	var heard []budget.Neighbour
	for _, v := range n.members {
		heard = heard[:0]
		for _, u := range n.links[v] {
			heard = append(heard, budget.Neighbour{Error: said[u], Weight: 1 / float64(1+max(len(n.links[u]), len(n.links[v])))})
		}
		n.nodes[v].Update(heard, mu)
	}
	n.passSlots()
}

// passSlots sends each node's spare slots to a neighbour drawn at random, so that they
// wander until some node wants them.
func (n *budgetNetwork) passSlots() {
	arriving := make([]int, len(n.nodes))
	for _, v := range n.members {
		if links := n.links[v]; len(links) > 0 {
			spare := n.nodes[v].Release(n.random)
			arriving[links[n.random.IntN(len(links))]] += spare / 2
			arriving[links[n.random.IntN(len(links))]] += spare - spare/2
		}
	}
	for v, slots := range arriving {
		n.nodes[v].Receive(slots)
	}
}

func (n *budgetNetwork) placement() *Placement {
	held := &Placement{Sizes: make([]int, len(n.nodes)), Contents: make([][]int32, len(n.nodes))}
	for _, v := range n.members {
		held.Contents[v] = n.nodes[v].Held()
		held.Sizes[v] = len(held.Contents[v])
	}
	return held
}
