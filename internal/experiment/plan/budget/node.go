// Package budget is one node of the distributed algorithm of Mai, Ioannidis, Pesavento
// and Benmohamed, "Optimal Cache Allocation under Network-Wide Capacity Constraint".
// Equations have that paper's numbers.
//
// The package knows no topology and no demand. A node learns only the sums that ride
// on Interests and Data (Entry), and its neighbours' error terms (Node.Update).
//
// It departs from the paper in five ways, each explained beside its code:
//
//   - Each share has its own step size, where the paper has one of 4 ÷ 11C₀ (Node.Update).
//   - The smoothing is narrower (alpha).
//   - The penalty μ rises during a run, where the paper's is fixed (network.go in package plan).
//   - The budget exists as whole slots, where the paper rounds each node's shares (slots.go).
//   - The planner sends expected rates, where the paper has Poisson requests (network.go).
package budget

import "math"

const (
	// alpha is the width over which sat rounds the corner of min(1, x). Shares of up
	// to half of it go to no use, so it is narrower than the paper's 0.2.
	alpha = 0.05
	// stride is the furthest that a share moves in a period. It is well below alpha,
	// so that the nodes of a path do not jump the corner together.
	stride = 0.01
)

// Entry is a node's state for one content.
type Entry struct {
	share    float64 // y: how much of the content the node holds, from 0 to 1
	level    float64 // y, which in a live node may go below 0
	sum      float64 // m_s of the Interest that is pending
	gradient float64 // z: of this period's requests so far
	worth    float64 // z of the last period
	usual    float64 // z on average
	content  int32
}

// Interest adds the node's share to an Interest's sum (19), and reports whether
// nodes further up have anything to learn from it.
func (e *Entry) Interest(sum float64) (float64, bool) {
	e.sum = sum + e.share
	return e.sum, e.sum <= 1+alpha/2
}

// Data adds to the sum on the returning Data (20), which cost so much to bring from
// the cache above. The packet stands for requests at the given rate.
func (e *Entry) Data(sum, cost, rate float64) float64 {
	if slope := (1 + alpha/2 - e.sum) / alpha; slope >= 1 {
		sum += cost
	} else if slope > 0 {
		sum += cost * slope
	}
	e.gradient += rate * sum
	return sum
}

// Node is one cache. The zero value has no slots and no neighbours.
type Node struct {
	noise
	entries []*Entry
	index   map[int32]*Entry
	moving  []move  // scratch for Update
	excess  float64 // e: this node's part of the shares' excess over the budget
	price   float64 // μ[e]₊ in the last period
	slots   int
}

// move is a share that can change, and the step size that it takes.
type move struct {
	*Entry
	step float64
}

func (m move) at(price float64) float64 { return m.level + m.step*(m.worth-price) }

// Neighbour is what a node hears over one link in a period.
type Neighbour struct {
	Error float64
	// Weight is the part of the difference in errors that crosses the link. Both
	// ends use the same, and a node's weights sum to less than 1.
	Weight float64
}

// Entry returns the state for a content, which starts with no share.
func (n *Node) Entry(content int32) *Entry {
	if n.index == nil {
		n.index = map[int32]*Entry{}
	}
	e := n.index[content]
	if e == nil {
		e = &Entry{content: content, level: n.floor}
		n.index[content], n.entries = e, append(n.entries, e)
	}
	return e
}

// Allot changes c⁰, the node's part of the budget, by an amount.
func (n *Node) Allot(amount float64) { n.excess -= amount }

// Error returns the term that the node tells its neighbours.
func (n *Node) Error() float64 { return max(n.excess, 0) }

// Update ends a period: errors level out among neighbours (17), and each share moves
// by its gradient less the price μ[e]₊ (16).
//
// The paper's one step size suits only small catalogues, since it must be safe for the
// most popular content. Here each share's is scaled by its own gradient and the price.
// That leaves the fixed points where they are.
func (n *Node) Update(neighbours []Neighbour, mu float64) {
	own := n.Error()
	for _, u := range neighbours {
		n.excess += u.Weight * (u.Error - own)
	}
	n.moving = n.moving[:0]
	for _, e := range n.entries {
		e.worth, e.gradient = e.gradient, 0
		e.usual = n.memory*e.usual + (1-n.memory)*e.worth
		// Most contents are not held and are far from worth it.
		if scale := e.usual + n.price; scale > 1e-100 && (e.level > n.floor || e.worth > n.price/2) {
			n.moving = append(n.moving, move{e, stride / scale})
		}
	}
	// Under an ample budget the price dies away, and the steps would overflow.
	if n.price = n.clearingPrice(mu); n.price < 1e-12*mu {
		n.price = 0
	}
	for _, m := range n.moving {
		m.level = min(max(m.at(n.price), n.floor), 1)
		share := max(m.level, 0)
		n.excess += share - m.share
		m.share = share
	}
}

// clearingPrice solves price = μ[e]₊ for the e that the step at that price leads to.
// Taking the e before the step would make a large μ unstable. It is Newton's method,
// kept within a bracket.
func (n *Node) clearingPrice(mu float64) float64 {
	low, high, price := -1.0, math.Inf(1), n.price
	for range 50 {
		gap, slope := n.excess-price/mu, 1/mu
		for _, m := range n.moving {
			switch share := m.at(price); {
			case share <= 0:
				gap -= m.share
			case share >= 1:
				gap += 1 - m.share
			default:
				gap, slope = gap+share-m.share, slope+m.step
			}
		}
		switch {
		case math.Abs(gap) <= 1e-3*price/mu || gap < 0 && price == 0:
			return price
		case gap > 0:
			low = price
		default:
			high = price
		}
		if price = max(price+gap/slope, 0); price <= low || price >= high {
			price = (max(low, 0) + min(high, math.MaxFloat32)) / 2
		}
	}
	return price
}
