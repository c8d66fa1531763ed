package loader

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/cilium/ebpf"
)

// Peer is a neighbour to which the forwarder has lately sent Data, and which a
// front cache therefore answers. On Ethernet it has no addresses here.
type Peer struct {
	Ifindex       int
	Local, Remote netip.AddrPort
}

func (k bpfFaceKey) peer() Peer {
	p := Peer{Ifindex: int(k.Link >> 32)}
	size, udp := map[bpfFaceKind]int{bpfFaceKindFACE_UDP4: 4, bpfFaceKindFACE_UDP6: 16}[bpfFaceKind(uint16(k.Link))]
	if !udp {
		return p
	}
	addresses, ports := asBytes(k.Addresses[:]), asBytes([]uint64{k.Ports})
	end := func(i int) netip.AddrPort {
		addr, _ := netip.AddrFromSlice(addresses[i*size:][:size])
		return netip.AddrPortFrom(addr, binary.BigEndian.Uint16(ports[2*i:]))
	}
	p.Remote, p.Local = end(0), end(1)
	return p
}

// readPeers reads by batches, which unlike an iterator do not start over when an entry goes.
func (n *Node) readPeers() ([]bpfFaceKey, []bpfFace, error) {
	table := n.maps[bpfMapPeers]
	if err := table.NextKey(nil, new(bpfFaceKey)); err != nil {
		return nil, nil, unlessGone(err)
	}
	const batch = 256
	var keys []bpfFaceKey
	var values []bpfFace
	someKeys, someValues := make([]bpfFaceKey, batch), make([]bpfFace, batch)
	for cursor := new(ebpf.MapBatchCursor); ; {
		read, end := table.BatchLookup(cursor, someKeys, someValues, nil)
		if keys, values = append(keys, someKeys[:read]...), append(values, someValues[:read]...); end != nil {
			return keys, values, unlessGone(end)
		}
	}
}

// Peers lists the peers whose lease runs.
func (n *Node) Peers() ([]Peer, error) {
	if err := n.canRead(bpfMapPeers); err != nil {
		return nil, err
	}
	keys, values, errRead := n.readPeers()
	hz, errHZ := kernelHZ()
	now, err := sinceJiffyZero()
	if err := errors.Join(errRead, errHZ, err); err != nil {
		return nil, fmt.Errorf("list peers: %w", err)
	}
	var peers []Peer
	for i, key := range keys {
		if values[i].Until > uint64(now/jiffy(hz)) {
			peers = append(peers, key.peer())
		}
	}
	return peers, nil
}

// EndLeases stops a front cache's hits for the neighbours whose forwarder is gone, until
// it sends them Data again. The port is the local one of UDP, or 0 for Ethernet.
func (n *Node) EndLeases(gone func(ifindex int, port uint16) bool) error {
	n.facesMu.Lock()
	defer n.facesMu.Unlock()
	const longAgo = uint64(1)
	for i, f := range n.faces {
		if !f.Open && gone(f.Ifindex, f.Local.Port()) {
			if err := n.maps[bpfMapLeases].Put(n.faceID(i), longAgo); err != nil {
				return fmt.Errorf("end the lease of face %d: %w", i, err)
			}
		}
	}
	return n.forgetPeers(func(p Peer) bool { return gone(p.Ifindex, p.Local.Port()) })
}

// forgetPeers costs each of them one miss, whose answer tells how to address it.
func (n *Node) forgetPeers(which func(Peer) bool) error {
	keys, _, err := n.readPeers()
	for _, key := range keys {
		if err == nil && which(key.peer()) {
			err = unlessGone(n.maps[bpfMapPeers].Delete(key))
		}
	}
	if err != nil {
		return fmt.Errorf("forget peers: %w", err)
	}
	return nil
}

// Path is the MTU towards some destinations, where that is below the interface's.
type Path struct {
	Ifindex int // of the face; for a VLAN, not that of its device
	Prefix  netip.Prefix
	MTU     int
}

// MaxPaths is the most that SetPaths takes.
const MaxPaths = 4096

// SetPaths replaces the paths that a front cache's hits, and the ULC that it adds, must
// fit. The longest prefix counts.
func (n *Node) SetPaths(paths []Path) error {
	if len(paths) > MaxPaths {
		return fmt.Errorf("there are %d paths, and the most is %d", len(paths), MaxPaths)
	}
	now := map[Path]bool{}
	mtus := map[bpfPathKey]uint32{}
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
	table := n.maps[bpfMapPaths]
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
	return n.forgetPeers(func(peer Peer) bool {
		return slices.ContainsFunc(changed, func(p Path) bool { return p.Ifindex == peer.Ifindex && p.Prefix.Contains(peer.Remote.Addr()) })
	})
}

func (p Path) key() bpfPathKey {
	const beforeAddress = 64
	key := bpfPathKey{Bits: uint32(beforeAddress + p.Prefix.Bits()), Ifindex: uint32(p.Ifindex), Family: uint32(bpfFaceKindFACE_UDP6)}
	if p.Prefix.Addr().Is4() {
		key.Family = uint32(bpfFaceKindFACE_UDP4)
	}
	copy(key.Address[:], p.Prefix.Masked().Addr().AsSlice())
	return key
}
