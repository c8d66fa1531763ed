package pin

import (
	"errors"
	"slices"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/ewma"
)

// A Migration copies the maps of an earlier node that cannot be shared. It runs before the programs are
// swapped, so that no total is ever seen to fall, and again after, for what the earlier programs did in between.
type Migration struct {
	// Costs holds the earlier node's w̄, if the new one has maps of another kind or size.
	Costs datapath.Maps

	earlier            *Handover
	store              bool                      // whether each node has its own
	counters, settings *ebpf.Map                 // the earlier node's; nil if shared or rebuilt
	copied             [datapath.SETTINGS]uint64 // the runtime settings, as last copied
}

// newMigration takes out of shared the maps that need one, and sizes the counters.
func newMigration(shared datapath.Maps, spec *ebpf.CollectionSpec, earlier *Handover, rows uint32) *Migration {
	m := &Migration{Costs: datapath.Maps{}, earlier: earlier, store: shared[datapath.MapSlots] == nil}
	take := func(name string) *ebpf.Map {
		defer delete(shared, name)
		return shared[name]
	}
	if old := shared[datapath.MapCounters]; old != nil && slices.Equal(earlier.Layout.Counters, datapath.CounterNames) && earlier.FaceRows == rows {
		spec.Maps[datapath.MapCounters].MaxEntries = old.MaxEntries()
	} else if old != nil {
		spec.Maps[datapath.MapCounters].MaxEntries, m.counters = 2*rows, take(datapath.MapCounters)
	}
	if old := shared[datapath.MapRuntimeSettings]; old != nil && old.MaxEntries() != uint32(datapath.SETTINGS) {
		m.settings = take(datapath.MapRuntimeSettings)
	}
	unfit := func(name string) bool { return shared[name] == nil || spec.Maps[name].Compatible(shared[name]) != nil }
	if shared[datapath.MapCosts] != nil && slices.ContainsFunc(ewma.Maps, unfit) {
		for _, name := range ewma.Maps {
			m.Costs[name] = take(name)
		}
	}
	return m
}

// Copy brings the new node's runtime settings, and the counters of the faces with some ids, up to date.
// Those go to a second set of rows, which the datapath leaves alone: adding to a row in use would lose what was counted meanwhile.
func (m *Migration) Copy(to datapath.Maps, rows uint32, ids []uint32) error {
	for i := 0; m.counters != nil && i < len(ids); i++ {
		cpus, err := datapath.ReadCounters(m.counters, m.earlier.Layout.Counters, m.earlier.FaceRows, ids[i])
		if err == nil {
			err = to[datapath.MapCounters].Put(rows+ids[i], cpus)
		}
		if err != nil {
			return err
		}
	}
	for setting := datapath.Setting(0); m.settings != nil && setting < min(datapath.SETTINGS, datapath.Setting(m.settings.MaxEntries())); setting++ {
		var was uint64
		is, err := to.Get(setting)
		// One that the new node has set by itself is spared.
		if err = errors.Join(err, m.settings.Lookup(setting, &was)); err == nil && is == m.copied[setting] && is != was {
			m.copied[setting], err = was, to.Set(setting, was)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Drain waits for an RCU grace period, and so for the packets that the earlier programs still hold, if they count or
// store where the new ones do not. A kernel with nohz_full refuses it, and those few may go uncounted.
func (m *Migration) Drain() {
	const membarrierGlobal = 1
	if m.counters != nil || m.settings != nil || m.store {
		_, _, _ = unix.Syscall(unix.SYS_MEMBARRIER, membarrierGlobal, 0, 0)
	}
}
