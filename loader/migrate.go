package loader

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// A migration copies an earlier node's faces, and its counters and knobs where they
// cannot be shared. It runs before the programs are swapped, so that no total is ever seen
// to fall, and again after, for what the earlier programs did in between.
type migration struct {
	counters, knobs *ebpf.Map // the earlier node's; nil if shared or rebuilt
	counterNames    []string
	counterRows     uint32
	faces           *faceMigration
	copied          [bpfKnobKNOBS]uint64 // the knobs, as last copied
}

// take moves out of shared the maps that need a migration, and sizes the counters.
func (m *migration) take(shared map[string]*ebpf.Map, spec *ebpf.CollectionSpec, earlier *handover, rows uint32) {
	if old := shared[bpfMapCounters]; old != nil && slices.Equal(earlier.Layout.Counters, counterNames) && earlier.FaceRows == rows {
		spec.Maps[bpfMapCounters].MaxEntries = old.MaxEntries()
	} else if old != nil {
		spec.Maps[bpfMapCounters].MaxEntries = 2 * rows
		m.counters, m.counterNames, m.counterRows = old, earlier.Layout.Counters, earlier.FaceRows
		delete(shared, bpfMapCounters)
	}
	if old := shared[bpfMapKnobs]; old != nil && old.MaxEntries() != uint32(bpfKnobKNOBS) {
		m.knobs = old
		delete(shared, bpfMapKnobs)
	}
}

func (n *Node) migrate() error {
	if err := errors.Join(n.migrateKnobs(), n.migrateFaces(), n.migrateCounters()); err != nil {
		return fmt.Errorf("migrate the earlier node's state: %w", err)
	}
	return nil
}

// migrateCounters writes to a second set of rows, which the datapath leaves
// alone: adding to a row in use would lose what was counted meanwhile.
func (n *Node) migrateCounters() error {
	m := &n.migration
	if m.counters == nil {
		return nil
	}
	ids := []uint32{0}
	for i, face := range n.handover.Faces {
		if !slices.Contains(n.added, i) {
			ids = append(ids, face.ID)
		}
	}
	for _, id := range ids {
		cpus, err := readCounters(m.counters, m.counterNames, m.counterRows, id)
		if err == nil {
			err = n.maps[bpfMapCounters].Put(n.handover.FaceRows+id, cpus)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// migrateKnobs spares a knob that the new node has set by itself.
func (n *Node) migrateKnobs() error {
	m := &n.migration
	if m.knobs == nil {
		return nil
	}
	for knob := range min(bpfKnobKNOBS, bpfKnob(m.knobs.MaxEntries())) {
		var was, is uint64
		err := errors.Join(m.knobs.Lookup(knob, &was), n.maps[bpfMapKnobs].Lookup(knob, &is))
		if err == nil && is == m.copied[knob] && is != was {
			m.copied[knob], err = was, n.setKnob(knob, was)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// finishMigration is for when the earlier programs get no more packets.
func (n *Node) finishMigration() {
	err := n.migrateFaces() // at once, since Data may be on its way to them
	if n.migration.counters != nil || n.migration.knobs != nil {
		// This waits for an RCU grace period, and so for the packets that they still
		// hold. A kernel with nohz_full refuses it, and those few may go uncounted.
		const membarrierGlobal = 1
		_, _, _ = unix.Syscall(unix.SYS_MEMBARRIER, membarrierGlobal, 0, 0)
		err = errors.Join(err, n.migrate())
	}
	if err := errors.Join(err, n.migration.close()); err != nil {
		slog.Warn("what the earlier node learnt last is lost", "error", err)
	}
}

func (m *migration) close() error {
	err := errors.Join(m.counters.Close(), m.knobs.Close())
	if m.faces != nil {
		err = errors.Join(err, m.faces.table.close())
	}
	*m = migration{}
	return err
}
