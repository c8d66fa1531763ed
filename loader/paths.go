package loader

import (
	"fmt"
	"maps"
	"net/netip"

	"github.com/utilcache/utilcache/internal/node/datapath"
)

// Path is the MTU towards some destinations, where that is below the interface's.
type Path struct {
	Ifindex int // of the face; for a VLAN, not that of its device
	Prefix  netip.Prefix
	MTU     int
}

// MaxPaths is the most that SetPaths takes.
const MaxPaths = 1 << 16

// SetPaths replaces the paths that packets to on-demand faces, and the ULC that a front
// cache adds, must fit. The longest prefix counts.
func (n *Node) SetPaths(paths []Path) error {
	if len(paths) > MaxPaths {
		return fmt.Errorf("there are %d paths, and the most is %d", len(paths), MaxPaths)
	}
	now := trie{}
	for _, p := range paths {
		if !p.Prefix.IsValid() || p.MTU < minFaceMTU {
			return fmt.Errorf("the path to %v has an MTU of %d; it needs a prefix, and %d or more", p.Prefix, p.MTU, minFaceMTU)
		}
		now[p.key()] = uint32(p.MTU)
	}
	n.facesMu.Lock()
	defer n.facesMu.Unlock()
	was := n.tries[datapath.MapPaths]
	if maps.Equal(now, was) {
		return nil
	} else if err := n.writeTrie(datapath.MapPaths, now); err != nil {
		return err
	}
	for _, f := range n.table.fromEnd(n.handover.OnDemand) {
		peer := peerOf(f.Key)
		for bits := 0; f.Channel != 0 && peer.Remote.IsValid() && bits <= peer.Remote.Addr().BitLen(); bits++ {
			if key := (Path{Ifindex: peer.Ifindex, Prefix: netip.PrefixFrom(peer.Remote.Addr(), bits)}).key(); was[key] != now[key] {
				f.Stale = 1
			}
		}
	}
	return nil
}

// A trie is the content of a map of prefixes.
type trie map[datapath.PathKey]uint32

func (n *Node) writeTrie(name string, now trie) error {
	if err := datapath.Update(n.maps[name], n.tries[name], now); err != nil {
		return fmt.Errorf("write map %s: %w", name, err)
	}
	n.tries[name] = now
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
