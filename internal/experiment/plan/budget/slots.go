package budget

import (
	"cmp"
	"math/rand/v2"
	"slices"
)

// The penalty lets the shares exceed the budget, so rounding them, even down, can too.
// Instead the budget exists as whole slots, which neighbours hand on and never copy,
// and a node holds no more contents than it has slots.

// Slots returns the node's size.
func (n *Node) Slots() int { return n.slots }

// Receive adds slots, or with a negative count takes away some that the node has.
func (n *Node) Receive(slots int) { n.slots += slots }

// Release gives up slots, to go to neighbours. The node keeps one for each share above
// a half. Where nodes split a content that would leave slots idle or short, so it keeps
// one more or one fewer by a draw that steeply favours large shares.
func (n *Node) Release(random *rand.Rand) int {
	rounded, drawn, least := 0, 0, min(random.ExpFloat64()/12, 0.9)
	for _, m := range n.moving {
		if m.share > 0.5 {
			rounded++
		}
		if m.share > least {
			drawn++
		}
	}
	spare := max(n.slots-rounded-cmp.Compare(drawn, rounded), 0)
	n.slots -= spare
	return spare
}

// Held fills the node's slots with the contents of the largest shares.
func (n *Node) Held() []int32 {
	ranked := slices.DeleteFunc(slices.Clone(n.entries), func(e *Entry) bool { return e.share == 0 && e.worth == 0 })
	slices.SortStableFunc(ranked, func(a, b *Entry) int {
		return cmp.Or(cmp.Compare(b.share, a.share), cmp.Compare(b.worth, a.worth))
	})
	var held []int32
	for _, e := range ranked[:min(n.slots, len(ranked))] {
		held = append(held, e.content)
	}
	slices.Sort(held)
	return held
}
