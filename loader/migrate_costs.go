package loader

import (
	"fmt"
	"slices"

	"github.com/cilium/ebpf"
)

// openCosts opens the maps that hold the earlier node's w̄, whatever their sizes.
func (s *State) openCosts() (map[string]*ebpf.Map, error) {
	opened := map[string]*ebpf.Map{}
	for _, name := range costMaps {
		if name == bpfMapCostRows && !s.hasMap(name) && costHash(opened) != nil {
			continue // the earlier build had only the hash map
		}
		m, err := s.openUnpinned(name)
		if err != nil {
			closeMaps(opened)
			return nil, fmt.Errorf("map %s: %w", name, err)
		}
		opened[name] = m
	}
	return opened, nil
}

// takeCosts moves the maps of w̄ out of shared, and returns them, unless the new node can use them as they are.
func takeCosts(shared map[string]*ebpf.Map, spec *ebpf.CollectionSpec) map[string]*ebpf.Map {
	unfit := func(name string) bool { return shared[name] == nil || spec.Maps[name].Compatible(shared[name]) != nil }
	if !slices.ContainsFunc(costMaps, unfit) {
		return nil
	}
	taken := map[string]*ebpf.Map{}
	for _, name := range costMaps {
		if m := shared[name]; m != nil {
			taken[name] = m
			delete(shared, name)
		}
	}
	return taken
}

// migrateCosts copies w̄ from maps of another kind or size. A row that overflows loses its cheapest, so w̄max holds.
func (n *Node) migrateCosts(earlier map[string]*ebpf.Map) error {
	if len(earlier) == 0 {
		return nil
	}
	err := n.writeCosts(func(t *costTable) error {
		return eachCost(earlier, func(content, mean uint64) { t.fold(content, mean, 1) })
	})
	if err != nil {
		return fmt.Errorf("migrate the earlier node's estimates: %w", err)
	}
	return nil
}
