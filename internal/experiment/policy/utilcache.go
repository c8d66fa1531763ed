package policy

import (
	"fmt"

	"github.com/utilcache/utilcache/internal/base/policies"
	"github.com/utilcache/utilcache/internal/base/sets"
)

// effective tosses the coin that comes up with probability w̄/w̄max.
func (w *world) effective(mean float64, e *estimator) bool {
	most := e.highest()
	return mean >= most || w.random.Float64()*most < mean
}

// gated is the paper's UtilCache: an exact cache that sees only effective requests.
type gated struct {
	inner holder
	world *world
	costs *estimator
}

// holder is a cache that can be searched without a trace.
type holder interface {
	cache
	holds(content int32) bool
}

func withCoin(inner newCache) newCache {
	return func(w *world, node int) cache { return &gated{inner(w, node).(holder), w, newEstimator(w, true)} }
}

func (c *gated) request(content int32) bool {
	held := c.inner.holds(content)
	if held && c.world.effective(c.costs.mean(content), c.costs) {
		c.inner.request(content)
	}
	return held
}

func (c *gated) offer(content int32, d data) {
	c.costs.sample(content, d.ulc)
	if c.world.effective(c.costs.mean(content), c.costs) {
		c.inner.offer(content, d)
	}
}

// kernelCache is a node as the datapath and its agent run it.
type kernelCache struct {
	store *sets.Store
	world *world
	key   uint64
	coin  bool
	costs *estimator // nil for a policy that ignores cost
}

// maxSetSlots bounds the sets of a run, whose ghosts take up to 512 bytes a slot, to about 2 GB.
const maxSetSlots = 1 << 22

// inSets builds one of the kernel's policies.
func inSets(w *world, p policies.Policy) (strategy, error) {
	if w.Topology.Slots() > maxSetSlots {
		return nil, fmt.Errorf("the caches have %d slots in all; the limit for the kernel's sets is %d", w.Topology.Slots(), maxSetSlots)
	}
	return w.along(func(w *world, node int) cache {
		c := &kernelCache{store: sets.New(p.Rank, w.Topology.Nodes[node].Cache), world: w, key: w.SeedFor(node), coin: p.Coin}
		if p.Coin || p.Rank.Costs {
			c.costs = newEstimator(w, p.Coin)
		}
		return c
	}, everywhere(w)), nil
}

// hash stands in for the datapath's keyed hash of a name. It is MurmurHash3's finalizer.
func (c *kernelCache) hash(content int32) uint64 {
	h := c.key ^ uint64(content)
	h = (h ^ h>>33) * 0xff51afd7ed558ccd
	h = (h ^ h>>33) * 0xc4ceb9fe1a85ec53
	return h ^ h>>33
}

func (c *kernelCache) request(content int32) bool {
	hash := c.hash(content)
	if c.coin {
		if mean, held := c.store.Holds(hash); !held || !c.world.effective(mean, c.costs) {
			return held
		}
	}
	return c.store.Hit(hash)
}

func (c *kernelCache) offer(content int32, d data) {
	var mean float64
	if c.costs != nil {
		// No packet waits for the agent, so this one is judged without its own sample.
		mean = c.costs.sample(content, d.ulc)
	}
	if !c.coin || c.world.effective(mean, c.costs) {
		c.store.Offer(c.hash(content), mean)
	}
}
