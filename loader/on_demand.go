package loader

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"
	"unsafe"

	"github.com/utilcache/utilcache/internal/node/datapath"
)

// Peer is the far end of a face. On Ethernet it has no addresses here.
type Peer struct {
	Ifindex       int
	Local, Remote netip.AddrPort
}

// An OnDemandFace is counted with the face that made it.
type OnDemandFace struct {
	Face int // index in Config.Faces
	Peer
	MAC  net.HardwareAddr
	Idle time.Duration // since its last packet; behind a front cache, since the forwarder last sent it Data
}

func peerOf(k datapath.FaceKey) Peer {
	p, size := Peer{Ifindex: int(k.Link >> 32)}, 4
	switch datapath.FaceKind(uint16(k.Link)) {
	case datapath.FACE_UDP4:
	case datapath.FACE_UDP6:
		size = 16
	default:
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

// admits is the datapath's rule, for a face that a channel made under an earlier one.
func (f Face) admits(p Peer) bool {
	return f.Open && f.Ifindex == p.Ifindex && (f.Listen == nil || f.Listen.accepts(p))
}

// dismiss ends an on-demand face at once, so that not even the Data that it waits for is sent.
func dismiss(f *datapath.Face) { f.Expires, f.Stale, f.Address.Mtu = 0, 1, 0 }

// OnDemandFaces lists the on-demand faces that have not been idle too long.
func (n *Node) OnDemandFaces() (onDemand []OnDemandFace, err error) {
	if n.handover.OnDemand == 0 {
		return nil, nil
	}
	if err := n.canRead(datapath.MapFaces); err != nil {
		return nil, err
	}
	n.facesMu.Lock()
	defer n.facesMu.Unlock()
	now, tick, err := n.now()
	if err != nil {
		return nil, fmt.Errorf("list on-demand faces: %w", err)
	}
	for _, f := range n.table.fromEnd(n.handover.OnDemand) {
		if channel := n.faceIndex(f.Channel); channel >= 0 && f.Expires > now {
			onDemand = append(onDemand, OnDemandFace{channel, peerOf(f.Key), slices.Clone(f.Address.Header[:6]), time.Duration(now-min(f.Seen, now)) * tick})
		}
	}
	return onDemand, nil
}

// EndLeases stops a front cache's hits for the neighbours whose forwarder is gone, until
// it sends them Data again. The port is the local one of UDP, or 0 for Ethernet.
func (n *Node) EndLeases(gone func(ifindex int, port uint16) bool) error {
	n.facesMu.Lock()
	defer n.facesMu.Unlock()
	if err := n.canRead(datapath.MapFaces); err != nil {
		return err
	}
	for i, f := range n.faces {
		if !f.Open && gone(f.Ifindex, f.Local.Port()) {
			n.table.at(n.faceID(i)).Expires = longAgo
		}
	}
	for _, f := range n.table.fromEnd(n.handover.OnDemand) {
		if p := peerOf(f.Key); f.Channel != 0 && gone(p.Ifindex, p.Local.Port()) {
			dismiss(f)
		}
	}
	return nil
}

func asBytes(words []uint64) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(&words[0])), 8*len(words))
}
