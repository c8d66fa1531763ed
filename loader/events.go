package loader

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
)

// An eventRing is where the datapath reports its decisions. A node has none until somebody watches.
type eventRing struct {
	ring
	m *ebpf.Map
}

// eventRingSize grows with the pending table, which is the user's measure of the load.
func eventRingSize(pending int) uint32 { return ceilPowerOfTwo(min(max(32*pending, 1<<16), 1<<25)) }

// ownsEventRing reports whether the node is an earlier build's, whose map of events is itself the ring.
func (n *Node) ownsEventRing() bool { return n.handover.Layout.Versions[bpfMapEvents] <= 1 }

// openEvents gives the datapath an empty ring, unless it has one from n already.
func (n *Node) openEvents() (err error) {
	if n.events.m != nil {
		return nil
	}
	if n.ownsEventRing() {
		if n.events.m, err = n.maps[bpfMapEvents].Clone(); err != nil {
			return err
		}
		// A tracer that was killed leaves its last events behind.
		return n.events.read(func([]byte) bool { return true })
	}
	if err := n.canRead(bpfMapEvents); err != nil {
		return err
	}
	m, err := ebpf.NewMap(&ebpf.MapSpec{Name: "event_ring", Type: ebpf.RingBuf, MaxEntries: n.handover.EventRing})
	if err == nil {
		err = n.maps[bpfMapEvents].Put(uint32(0), m)
	}
	if err != nil {
		return errors.Join(fmt.Errorf("make a ring for events: %w", err), m.Close())
	}
	n.events.m = m
	return nil
}

// hasEventRing reports whether a watcher has given the node a ring.
func (n *Node) hasEventRing() bool {
	var id uint32
	return n.maps[bpfMapEvents].Type() == ebpf.ArrayOfMaps && n.maps[bpfMapEvents].Lookup(uint32(0), &id) == nil
}

// withdrawEventRing lets the kernel free the ring.
func (n *Node) withdrawEventRing() error {
	if n.events.m == nil || !n.hasEventRing() {
		return nil
	}
	return n.maps[bpfMapEvents].Delete(uint32(0))
}

func (r *eventRing) read(each func(record []byte) bool) error { return r.drain(r.m, each) }

func (r *eventRing) close() error { return errors.Join(r.ring.close(), r.m.Close()) }
