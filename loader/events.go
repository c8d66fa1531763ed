package loader

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"

	"github.com/utilcache/utilcache/internal/node/datapath"
)

// An eventRing is where the datapath reports its decisions. A node has none until somebody watches.
type eventRing struct {
	datapath.Ring
	m *ebpf.Map
}

// eventRingSize grows with the PIT, which is the user's measure of the load.
func eventRingSize(pending int) uint32 { return ceilPowerOfTwo(min(max(32*pending, 1<<16), 1<<25)) }

// openEvents gives the datapath an empty ring, unless it has one from n already.
func (n *Node) openEvents() (err error) {
	if n.events.m != nil {
		return nil
	}
	if err := n.canRead(datapath.MapEvents); err != nil && !n.hasShortEvents() {
		return err
	}
	m, err := ebpf.NewMap(&ebpf.MapSpec{Name: "event_ring", Type: ebpf.RingBuf, MaxEntries: n.handover.EventRing})
	if err == nil {
		err = n.maps[datapath.MapEvents].Put(uint32(0), m)
	}
	if err != nil {
		return errors.Join(fmt.Errorf("make a ring for events: %w", err), m.Close())
	}
	n.events.m = m
	return nil
}

// hasShortEvents reports whether the node is of a release whose events end before their costs.
func (n *Node) hasShortEvents() bool { return n.handover.Layout.Versions[datapath.MapEvents] == 2 }

// hasEventRing reports whether a watcher has given the node a ring.
func (n *Node) hasEventRing() bool {
	var id uint32
	return n.maps[datapath.MapEvents].Type() == ebpf.ArrayOfMaps && n.maps[datapath.MapEvents].Lookup(uint32(0), &id) == nil
}

// withdrawEventRing lets the kernel free the ring.
func (n *Node) withdrawEventRing() error {
	if n.events.m == nil || !n.hasEventRing() {
		return nil
	}
	return n.maps[datapath.MapEvents].Delete(uint32(0))
}

func (r *eventRing) read(each func(record []byte) bool) error { return r.Drain(r.m, each) }

func (r *eventRing) close() error { return errors.Join(r.Close(), r.m.Close()) }
