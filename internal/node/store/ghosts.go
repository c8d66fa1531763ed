package store

import (
	"cmp"
	"slices"

	"github.com/utilcache/utilcache/internal/base/sets"
	"github.com/utilcache/utilcache/internal/node/datapath"
)

// copyGhosts takes over the counts of contents that are not stored. A ghost has too little of its hash to find
// another set, or its place among more rows. So they outlive an upgrade or a load, but not a resize.
func (s *Store) copyGhosts(from *Store) error {
	count, rows := int(s.Config.Sets), int(s.Config.GhostRows)
	if rows == 0 || s.Policy.Rank.Demand == nil || from.Policy.Rank == nil || from.Policy.Rank.Demand == nil || from.Config.HashKey != s.Config.HashKey || int(from.Config.Sets) != count {
		return nil
	}
	rowsWere := int(from.Maps[datapath.MapGhostRows].MaxEntries()) / count
	if rowsWere < rows || rowsWere%rows != 0 {
		return nil
	}
	earlierSets, errSets := mmap[datapath.Set](from, datapath.MapSets)
	earlier, errRows := mmap[[8]sets.History](from, datapath.MapGhostRows)
	now, err := mmap[[8]sets.History](s, datapath.MapGhostRows)
	if err := cmp.Or(errSets, errRows, err); err != nil {
		return err
	}
	var ghosts []sets.History
	var clocks sets.Clocks
	for row := range now {
		set := row / rows
		clocks, ghosts = clocksOf(&earlierSets[set-set%max(int(from.Config.ShardSets), 1)]), ghosts[:0]
		for i := row % rows; i < rowsWere; i += rows {
			ghosts = append(ghosts, earlier[set*rowsWere+i][:]...)
		}
		for i := range ghosts {
			ghosts[i] = sets.History{Check: ghosts[i].Check, Count: min(countOf(from.Policy.Rank, &clocks, &ghosts[i]), s.mostCount())}
		}
		slices.SortFunc(ghosts, func(a, b sets.History) int { return cmp.Compare(b.Count, a.Count) })
		copy(now[row][:], ghosts)
	}
	return nil
}
