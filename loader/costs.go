package loader

import (
	"github.com/utilcache/utilcache/internal/base/sets"
	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/ewma"
)

// Costs returns w̄ by content.
func (n *Node) Costs() (map[uint64]float64, error) {
	if err := n.canRead(ewma.Maps...); err != nil {
		return nil, err
	}
	return ewma.All(n.maps)
}

// MaxCost returns w̄max.
func (n *Node) MaxCost() (float64, error) {
	if err := n.canRead(datapath.MapRuntimeSettings); err != nil {
		return 0, err
	}
	value, err := n.maps.Get(datapath.SETTING_MAX_COST)
	return float64(value) / sets.CostScale, err
}
