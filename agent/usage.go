package agent

import (
	"sync"
	"time"

	"github.com/utilcache/utilcache/internal/node/pin"
	"github.com/utilcache/utilcache/loader"
)

// A scan that took longer than slowScan stands for scanShare times as long, so that scrapes cannot keep a CPU busy.
const slowScan, scanShare = 100 * time.Millisecond, 20

// usageCache is the last Usage that the metrics gave.
type usageCache struct {
	// mu keeps the node open through a scan, which is too long for Agent.mu. Whoever closes the node takes it first.
	mu    sync.Mutex
	of    *loader.Node
	last  loader.Usage
	until time.Time
}

// read expects mu to be held.
func (c *usageCache) read(node *loader.Node) (loader.Usage, error) {
	began := time.Now()
	if node == c.of && began.Before(c.until) {
		return c.last, nil
	}
	u, err := node.Usage()
	if err != nil {
		return u, err
	}
	if node == c.of { // a scan of the LRU map can count what came in meanwhile, and a counter must not fall
		u.Evictions = max(u.Evictions, c.last.Evictions)
	}
	c.of, c.last, c.until = node, u, began
	if took := time.Since(began); took > slowScan {
		c.until = began.Add(scanShare * took)
	}
	return u, nil
}

// statusWithUsage is what the metrics show.
func (a *Agent) statusWithUsage() (Status, error) {
	s, err := a.Status()
	if err != nil {
		return s, err
	}
	a.usage.mu.Lock()
	defer a.usage.mu.Unlock()
	if a.node == nil {
		return s, pin.ErrNotServing
	}
	u, err := a.usage.read(a.node)
	s.Usage = &u
	return s, err
}
