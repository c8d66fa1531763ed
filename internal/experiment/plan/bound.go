package plan

import (
	"cmp"
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// The relaxed gain L of the cache-budget paper is a sum of terms a·min(1, Σy): one for
// each stretch of a route, over the shares y of the caches below the stretch.
//
// Give each node a price for a slot, and each term a payment β from 0 to a, so that no
// content's terms pay more through a node than its price. As a·min(1, Σy) ≤ a − β + β·Σy,
//
//	L(Y) ≤ Σ(a − β) + Σ price × slots
//
// for every Y that fits. That is a feasible point of the linear program's dual. The
// searches below only choose prices, so stopping early loosens a bound but never breaks it.

// Bounds are gains that no placement exceeds, even one that may hold parts of contents.
type Bounds struct {
	// Budget is L*: the slots may go to any caches.
	Budget float64 `json:"l_star"`
	// Equal is L* when every cache has the same part of the slots.
	Equal float64 `json:"l_star_equal"`
	// Sized is L* under the scenario's own sizes, if those were kept.
	Sized *float64 `json:"l_star_sized,omitempty"`
}

// bounds limits the gain of so many slots and, if sized, that of the scenario's sizes.
func (p *problem) bounds(ctx context.Context, slots int, sized bool) (Bounds, error) {
	var b Bounds
	if sized {
		b.Sized = new(float64)
	}
	d, uncached := newDual(p), p.uncached()
	if slots == 0 || d.costliest == 0 {
		return b, nil
	}
	bound, price := d.overBudget(ctx, float64(slots))
	// An ample budget has a price near 0, from which a small cache's would take too long to rise.
	price = max(price, 0.1*bound/float64(slots))
	equal, own := make([]float64, len(p.sizes)), make([]float64, len(p.sizes))
	for _, node := range p.caches {
		equal[node], own[node] = float64(slots)/float64(len(p.caches)), float64(p.sizes[node])
	}
	b.Budget, b.Equal = bound/uncached, min(bound, d.overSizes(ctx, equal, price))/uncached
	if sized && slices.Equal(own, equal) {
		*b.Sized = b.Equal
	} else if sized {
		*b.Sized = d.overSizes(ctx, own, price) / uncached
	}
	return b, ctx.Err()
}

type dual struct {
	*problem
	terms     map[*bundle][]term
	best      []float64 // by content: the most that one copy saves
	costliest float64   // the highest of those
	unpaid    []float64 // by node: what the content in hand may still pay through it
	blocked   []block
}

// term is the stretch of a flow above its cache k.
type term struct {
	flow
	k int
}

// block is a term whose payment used up a node's price.
type block struct {
	term
	node int
}

func newDual(p *problem) *dual {
	d := &dual{problem: p, terms: map[*bundle][]term{}, best: make([]float64, len(p.items)), unpaid: make([]float64, len(p.sizes))}
	for content, it := range p.items {
		d.best[content] = it.best()
	}
	d.costliest = slices.Max(d.best)
	return d
}

// termsOf orders a bundle's terms from the consumers up. Where its routes form a tree,
// paying all that each can in that order is optimal.
func (d *dual) termsOf(b *bundle) []term {
	if d.terms[b] == nil {
		var terms []term
		for _, f := range b.flows {
			for k := range f.caches {
				terms = append(terms, term{f, k})
			}
		}
		slices.SortStableFunc(terms, func(s, t term) int { return cmp.Compare(len(t.caches)-t.k, len(s.caches)-s.k) })
		d.terms[b] = terms
	}
	return d.terms[b]
}

// surplus returns Σ(a − β) at some prices, and the slots that each node would fill at them.
func (d *dual) surplus(prices []float64) (surplus float64, filled []float64) {
	filled = make([]float64, len(prices))
	cheapest := math.Inf(1)
	for _, node := range d.caches {
		cheapest = min(cheapest, prices[node])
	}
	var holders []int
	for content, best := range d.best {
		it := &d.items[content]
		// A content that is worth its price nowhere pays every term in full.
		if best <= cheapest || !slices.ContainsFunc(it.sites, func(at site) bool { return it.alone(at) > prices[at.node] }) {
			continue
		}
		surplus += d.pay(it, prices)
		holders = holders[:0]
		for _, t := range slices.Backward(d.blocked) {
			if t.first(holders, 0) > t.k {
				holders = append(holders, t.node)
				filled[t.node]++
			}
		}
	}
	return surplus, filled
}

// pay returns one content's Σ(a − β). It leaves in d.blocked the terms that used up
// a price: read backwards, they tell where its copies would go.
func (d *dual) pay(it *item, prices []float64) (surplus float64) {
	for _, at := range it.sites {
		d.unpaid[at.node] = prices[at.node]
	}
	d.blocked = d.blocked[:0]
	for _, t := range d.termsOf(it.bundle) {
		below, a := t.caches[:t.k+1], it.rate*t.share*it.span(t.route, t.k)
		beta, tight := a, -1
		for k, node := range below {
			if d.unpaid[node] <= beta {
				beta, tight = d.unpaid[node], k
			}
		}
		surplus += a - beta
		if beta == 0 {
			continue
		}
		for _, node := range below {
			d.unpaid[node] -= beta
		}
		if tight >= 0 {
			d.blocked = append(d.blocked, block{t, t.caches[tight]})
		}
	}
	return surplus
}

// overBudget seeks by bisection the one price at which the network fills so many slots.
func (d *dual) overBudget(ctx context.Context, slots float64) (bound, price float64) {
	bound = math.Inf(1)
	for low, high := 0.0, d.costliest; high-low > 1e-7*high && high > 1e-15*d.costliest && ctx.Err() == nil; {
		price = (low + high) / 2
		surplus, filled := d.surplus(slices.Repeat([]float64{price}, len(d.sizes)))
		bound = min(bound, surplus+price*slots)
		if floats.Sum(filled) > slots {
			low = price
		} else {
			high = price
		}
	}
	return bound, price
}

// overSizes starts from one price for all, and by ever smaller steps raises those of the
// nodes that would overflow and lowers the rest.
func (d *dual) overSizes(ctx context.Context, sizes []float64, price float64) float64 {
	const rounds, firstStep, lastStep = 300, 0.5, 0.003
	prices, trend := slices.Repeat([]float64{price}, len(sizes)), make([]float64, len(sizes))
	bound := math.Inf(1)
	for round := 0.0; round < rounds && ctx.Err() == nil; round++ {
		d.progress.Stage("bounds", int(round), rounds)
		surplus, filled := d.surplus(prices)
		bound = min(bound, surplus+floats.Dot(prices, sizes))
		step := firstStep * math.Pow(lastStep/firstStep, round/rounds)
		for _, node := range d.caches {
			// Contents flip between nodes of like price; the average of the errors does not.
			trend[node] += 0.5 * (min((filled[node]-sizes[node])/max(sizes[node], 1), 3) - trend[node])
			prices[node] *= math.Exp(step * trend[node])
		}
	}
	return bound
}
