package attach

import (
	"fmt"
	"os"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"

	"github.com/utilcache/utilcache/internal/node/pin"
)

// A liveness marker tells any process, in any namespace, whether an interface is still
// the one that a node attached to. It is a device map of one entry, which the
// kernel empties when the interface is deleted or moved away. A program's link
// cannot do that job: clsact has none, and another tool may detach one.
//
// Its kind is spelt as releases have pinned it.
const livenessKind = "witness-" + string(Clsact)

// marker adopts an earlier node's liveness marker of an interface, or makes one.
func (a *Attachment) marker(ifindex int) error {
	c, state := claim{livenessKind, a.netns, ifindex}, a.opts.State
	if state != nil {
		if m, err := ebpf.LoadPinnedMap(state.ClaimPath(c.String()), nil); err == nil {
			a.claims[c], a.markers[ifindex] = nil, m
			if present, err := isPresent(m); present || err != nil {
				return err
			}
			a.closeMarker(ifindex)
		}
		if err := os.RemoveAll(state.ClaimPath(c.String())); err != nil {
			return err
		}
	}
	m, err := ebpf.NewMap(&ebpf.MapSpec{
		Name: "liveness", Type: ebpf.DevMap, KeySize: 4, ValueSize: 4, MaxEntries: 1,
		Contents: []ebpf.MapKV{{Key: uint32(0), Value: uint32(ifindex)}},
	})
	if err != nil {
		return fmt.Errorf("make a device map: %w", err)
	}
	a.claims[c], a.markers[ifindex], a.fresh = nil, m, append(a.fresh, c)
	if state == nil {
		return nil
	}
	return m.Pin(state.ClaimPath(c.String()))
}

func (a *Attachment) closeMarker(ifindex int) {
	if m := a.markers[ifindex]; m != nil {
		m.Close()
		delete(a.markers, ifindex)
	}
}

func isPresent(marker *ebpf.Map) (bool, error) {
	value, err := marker.LookupBytes(uint32(0))
	return value != nil, err
}

// isLive reports whether a pinned link is still attached, or a marker's interface still there.
// Any other claim cannot tell, and nor can one that the agent has just let go of.
func isLive(s *pin.State, c claim) bool {
	if c.kind == livenessKind {
		m, err := ebpf.LoadPinnedMap(s.ClaimPath(c.String()), nil)
		if err != nil {
			return false
		}
		defer m.Close()
		present, _ := isPresent(m)
		return present
	}
	l, err := link.LoadPinnedLink(s.ClaimPath(c.String()), nil)
	if err != nil {
		return false
	}
	defer l.Close()
	live, _ := linkIsLive(l)
	return live
}
