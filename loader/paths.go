package loader

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/utilcache/utilcache/internal/node/datapath"
)

// Path is the MTU towards some destinations, where that is below the interface's.
type Path struct {
	Ifindex int // of the face; for a VLAN, not that of its device
	Prefix  netip.Prefix
	MTU     int
}

// MaxPaths is the most that SetPaths takes.
const MaxPaths = 4096

// SetPaths replaces the paths that packets to on-demand faces, and the ULC that a front
// cache adds, must fit. The longest prefix counts.
func (n *Node) SetPaths(paths []Path) error {
	if len(paths) > MaxPaths {
		return fmt.Errorf("there are %d paths, and the most is %d", len(paths), MaxPaths)
	}
	now := map[Path]bool{}
	mtus := map[datapath.PathKey]uint32{}
	for _, p := range paths {
		if !p.Prefix.IsValid() || p.MTU < minFaceMTU {
			return fmt.Errorf("the path to %v has an MTU of %d; it needs a prefix, and %d or more", p.Prefix, p.MTU, minFaceMTU)
		}
		if key := p.key(); mtus[key] == 0 || uint32(p.MTU) < mtus[key] {
			mtus[key] = uint32(p.MTU)
		}
		now[p] = true
	}
	n.facesMu.Lock()
	defer n.facesMu.Unlock()
	if maps.Equal(now, n.paths) {
		return nil
	}
	table := n.maps[datapath.MapPaths]
	var err error
	for key, mtu := range mtus {
		err = errors.Join(err, table.Put(key, mtu))
	}
	for old := range n.paths {
		if mtus[old.key()] == 0 {
			err = errors.Join(err, unlessGone(table.Delete(old.key())))
		}
	}
	var changed []Path
	for _, p := range slices.AppendSeq(slices.Clone(paths), maps.Keys(n.paths)) {
		if now[p] != n.paths[p] {
			changed = append(changed, p)
		}
	}
	if n.paths = now; err != nil {
		return fmt.Errorf("write paths: %w", err)
	}
	for _, f := range n.table.fromEnd(n.handover.OnDemand) {
		leadsThere := func(p Path) bool {
			peer := peerOf(f.Key)
			return p.Ifindex == peer.Ifindex && p.Prefix.Contains(peer.Remote.Addr())
		}
		if f.Channel != 0 && slices.ContainsFunc(changed, leadsThere) {
			f.Stale = 1
		}
	}
	return nil
}

func (p Path) key() datapath.PathKey {
	const beforeAddress = 64
	key := datapath.PathKey{Bits: uint32(beforeAddress + p.Prefix.Bits()), Ifindex: uint32(p.Ifindex), Family: uint32(datapath.FACE_UDP6)}
	if p.Prefix.Addr().Is4() {
		key.Family = uint32(datapath.FACE_UDP4)
	}
	copy(key.Address[:], p.Prefix.Masked().Addr().AsSlice())
	return key
}
