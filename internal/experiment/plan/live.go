package plan

import (
	"github.com/utilcache/utilcache/internal/experiment/plan/budget"
	"github.com/utilcache/utilcache/internal/experiment/topology"
)

// livePenalty stays weak, since demand may move at any time.
const livePenalty = 0.5

// Live is the budget algorithm for a caller that brings the requests itself.
type Live struct{ network budgetNetwork }

// NewLive shares a topology's slots evenly among its caches.
func NewLive(t *topology.Topology) *Live {
	var n budgetNetwork
	n.connect(t)
	for _, v := range n.members {
		n.nodes[v] = budget.NewLive()
	}
	if len(n.members) > 0 {
		n.setBudget(t.Slots())
	}
	return &Live{n}
}

// Node returns a node by its index in the topology.
func (l *Live) Node(i int) *budget.Node { return &l.network.nodes[i] }

// EndPeriod has the nodes trade. It takes C₀, what a period's requests would cost with no caches.
func (l *Live) EndPeriod(uncached float64) {
	n := &l.network
	if uncached > 0 {
		n.exchange(livePenalty * n.penaltyUnit(uncached))
	}
	for _, v := range n.members {
		n.nodes[v].Forget()
	}
}
