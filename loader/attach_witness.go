package loader

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/cilium/ebpf"
)

// A witness tells any process, in any namespace, whether an interface is still
// the one that a node attached to. It is a device map of one entry, which the
// kernel empties when the interface is deleted or moved away. A program's link
// cannot do that job: clsact has none, and another tool may detach one.
//
// Its kind ends in clsact so that no build takes it for a link.
const witnessKind = "witness-" + string(Clsact)

// witness adopts an earlier node's witness of an interface, or makes one.
func (a *Attachment) witness(ifindex int) error {
	c, state := claim{witnessKind, a.netns, ifindex}, a.opts.State
	if state != nil {
		if m, err := ebpf.LoadPinnedMap(state.claimPath(c), nil); err == nil {
			a.claims[c], a.witnesses[ifindex] = nil, m
			if present, err := isPresent(m); present || err != nil {
				return err
			}
			a.closeWitness(ifindex)
		}
		if err := os.RemoveAll(state.claimPath(c)); err != nil {
			return err
		}
	}
	m, err := ebpf.NewMap(&ebpf.MapSpec{
		Name: "witness", Type: ebpf.DevMap, KeySize: 4, ValueSize: 4, MaxEntries: 1,
		Contents: []ebpf.MapKV{{Key: uint32(0), Value: uint32(ifindex)}},
	})
	if err != nil {
		return fmt.Errorf("make a device map: %w", err)
	}
	a.claims[c], a.witnesses[ifindex], a.fresh = nil, m, append(a.fresh, c)
	if state == nil {
		return nil
	}
	return m.Pin(state.claimPath(c))
}

func (a *Attachment) closeWitness(ifindex int) {
	if m := a.witnesses[ifindex]; m != nil {
		m.Close()
		delete(a.witnesses, ifindex)
	}
}

func isPresent(witness *ebpf.Map) (bool, error) {
	value, err := witness.LookupBytes(uint32(0))
	return value != nil, err
}

// isWitnessed reports whether the interface of a pinned witness is still there.
func (s *State) isWitnessed(c claim) (bool, error) {
	m, err := ebpf.LoadPinnedMap(s.claimPath(c), nil)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	defer m.Close()
	return isPresent(m)
}

// lifeline is the claim that is live for as long as a pinned node runs on i.
// A node with XDP may be of a build that makes no witnesses.
func (i Interface) lifeline(netns uint64) claim {
	switch {
	case i.XDP != Off:
		return claim{hookKind(xdpProgram, i.XDP), netns, i.Index}
	case i.TC == TCX:
		return claim{hookKind(tcProgram, TCX), netns, i.Index}
	default:
		return claim{witnessKind, netns, i.Index}
	}
}
