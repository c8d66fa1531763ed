package policy

import (
	"cmp"

	"github.com/utilcache/utilcache/internal/experiment/plan"
	"github.com/utilcache/utilcache/internal/experiment/plan/budget"
)

const budgetOnline = "budget-online"

// By default, a stretch of steady demand has periodsToSettle, and a run at most maxPeriods.
const periodsToSettle, maxPeriods = 2000, 20_000

// trading is the budget algorithm on live requests.
// As in the paper, the sums that nodes exchange add nothing to the link cost.
type trading struct {
	*world
	live    *plan.Live
	traders []*trader
	down    fetch
	// uncached is what all the requests so far would have cost with no caches.
	period, due, periods, uncached float64
}

func newTrading(w *world) (strategy, error) {
	run := float64(w.Warmup + w.Requests)
	period := cmp.Or(w.interval(), max(min(run, w.SteadyFor())/periodsToSettle, run/maxPeriods))
	t := &trading{world: w, live: plan.NewLive(w.Topology), down: everywhere(w), period: period, due: period}
	return w.along(func(w *world, node int) cache {
		c := &trader{ranked: newRanked(w.room(node)), node: t.live.Node(node), size: &w.Topology.Nodes[node].Cache}
		c.resize()
		t.traders = append(t.traders, c)
		return c
	}, t.fetch), nil
}

func (t *trading) fetch(r route, content int32) int {
	if t.now >= t.due {
		t.endPeriod()
	}
	server, origin := t.down(r, content), t.OriginCost(content)
	t.uncached += float64(r[r.producer()].cost + origin)
	// The sums go on past a hit, to price the copy. Only the caches that the request reached learn from it:
	// otherwise a chain of caches splits each content evenly, and takes many periods to choose.
	at, sum := 0, 0.0
	for onward := true; onward && at < r.producer(); at++ {
		c := r[at].cache.(*trader)
		c.pending = c.node.Entry(content)
		sum, onward = c.pending.Interest(sum)
	}
	for sum = 0; at > 0; at-- {
		cost, rate := r[at].cost-r[at-1].cost, 1.0
		if at == r.producer() {
			cost += origin
		}
		if at-1 > server {
			rate = 0
		}
		sum = r[at-1].cache.(*trader).pending.Data(sum, float64(cost), rate)
	}
	return server
}

func (t *trading) endPeriod() {
	t.periods, t.due = t.periods+1, t.now+t.period
	t.live.EndPeriod(t.uncached / t.periods)
	for _, c := range t.traders {
		c.resize()
		*c.size = c.node.Slots()
	}
}

// trader fills its node's slots, from the Data that passes, with the contents of the largest shares.
type trader struct {
	ranked
	node    *budget.Node
	pending *budget.Entry
	size    *int // as the results give it
}

func (c *trader) request(content int32) bool { return c.holds(content) }

func (c *trader) offer(content int32, _ data) { c.admit(content, c.node.Rank(content)) }

// resize follows the node's shares and slots.
func (c *trader) resize() {
	slots := min(c.node.Slots(), c.scenario.Contents)
	c.revalue(func(slot int32) float64 { return c.node.Rank(c.contents[slot]) })
	for c.limit = int64(slots); c.used > c.limit; {
		c.evict()
	}
	if old := c.ranked; slots > c.most {
		c.most = 2 * slots
		c.ranked = newRanked(c.room)
		for _, r := range old.order.heap {
			c.store(old.contents[r.slot], r.worth)
		}
	}
}
