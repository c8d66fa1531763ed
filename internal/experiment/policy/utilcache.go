package policy

import (
	"github.com/utilcache/utilcache/internal/base/policies"
	"github.com/utilcache/utilcache/internal/base/sets"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// effective tosses the coin that comes up with probability w̄/w̄max.
func (w *world) effective(mean float64, p *prices) bool {
	most := p.highest()
	return mean >= most || w.random.Float64()*most < mean
}

// stake is the w̄ that the coin goes by. As in the kernel, size counts only where bytes are paid for and slots are held.
func (w *world) stake(content int32, mean float64) float64 {
	if !w.Scenario.Options.PerByte || w.CacheSize > 0 {
		return mean
	}
	return mean * float64(w.Size(content)) / float64(w.Budget().Largest)
}

// gated is the paper's UtilCache: an exact cache that sees only effective requests.
type gated struct {
	*prices
	inner holder
	world *world
}

func withCoin(inner newCache) newCache {
	return func(w *world, node int) cache { return &gated{newPrices(w, node, true), inner(w, node).(holder), w} }
}

func (c *gated) request(content int32) bool {
	held := c.inner.holds(content)
	if !c.probes(content, held) && held && c.world.effective(c.world.stake(content, c.value(content)), c.prices) {
		c.inner.request(content)
	}
	return held
}

func (c *gated) offer(content int32, d data) {
	if _, moved := c.arrive(content, d.ulc); moved {
		if counting, ok := c.inner.(*lfu); ok {
			counting.forget()
		}
	}
	if c.world.effective(c.world.stake(content, c.mean(content)), c.prices) && !c.inner.request(content) {
		c.inner.offer(content, d)
	}
}

// kernelCache is a node as the datapath and its agent run it.
type kernelCache struct {
	*prices // nil for a policy that ignores cost
	store   *sets.Store
	world   *world
	key     uint64
	coin    bool
}

// maxSetSlots bounds the sets of a run, whose ghosts take up to 512 bytes a slot, to about 2 GB.
const maxSetSlots = 1 << 22

// shape lays out a node's sets.
func shape(s *scenario.Scenario, node int, p policies.Policy) sets.Shape {
	shape := sets.InSlots(s.Topology.Nodes[node].Cache)
	if s.CacheSize > 0 {
		shape = sets.InBudget(s.Budget())
	} else if p.Coin {
		shape.Unit = s.Budget().Largest
	}
	shape.PerByte = s.Options.PerByte
	return shape
}

func newKernelCache(p policies.Policy) newCache {
	return func(w *world, node int) cache {
		c := &kernelCache{store: sets.New(p.Rank, shape(w.Scenario, node, p)), world: w, key: w.SeedFor(node), coin: p.Coin}
		if p.Aware() {
			c.prices = newPrices(w, node, p.Coin)
		}
		return c
	}
}

func (c *kernelCache) request(content int32) bool {
	hash := hashOf(c.key, content)
	if c.prices != nil {
		mean, held := c.store.Holds(hash)
		if c.probes(content, held) || !held || c.coin && !c.world.effective(mean, c.prices) {
			return held
		}
	}
	return c.store.Hit(hash)
}

func (c *kernelCache) offer(content int32, d data) {
	var mean float64
	if c.prices != nil {
		// No packet waits for the agent, so this one is judged without its own sample.
		mean, _ = c.arrive(content, d.ulc)
		c.store.Era = c.tracker.Era
	}
	hash, size := hashOf(c.key, content), int(c.world.Size(content))
	if !c.coin || c.world.effective(c.world.stake(content, mean), c.prices) {
		c.store.Offer(hash, mean, size)
	} else {
		c.store.Pass(hash, mean, size)
	}
}
