package loader

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net"
	"slices"

	"github.com/utilcache/utilcache/internal/base/headers"
	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/ndn"
)

const (
	ndnPort    = ndn.UDPPort
	ethHeader  = headers.Ethernet
	protoUDP   = 17
	maxVLAN    = 4094
	maxFrame   = 9216
	minFaceMTU = 68
)

func (f Face) isUDP() bool { return f.Remote.IsValid() }

func (f Face) validate() error {
	switch {
	case f.Ifindex <= 0:
		return errors.New("it has no interface")
	case f.MTU < minFaceMTU:
		return fmt.Errorf("its MTU of %d is below %d", f.MTU, minFaceMTU)
	case len(f.LocalMAC) != 6 || len(f.RemoteMAC) != 6 && len(f.RemoteMAC) != 0:
		return errors.New("it needs 6-byte Ethernet addresses")
	case f.Local.IsValid() != f.Remote.IsValid():
		return errors.New("a UDP face needs both a local and a remote address")
	case f.Local.Addr().Is4() != f.Remote.Addr().Is4():
		return errors.New("its addresses must both be IPv4 or both IPv6")
	case f.VLAN > maxVLAN:
		return fmt.Errorf("its VLAN of %d is above %d", f.VLAN, maxVLAN)
	case f.Open && (f.isUDP() || f.VLAN != 0 || len(f.RemoteMAC) != 0):
		return errors.New("an open face has no addresses and no VLAN")
	case f.Listen != nil && !f.Open:
		return errors.New("only an open face can listen")
	case f.Listen != nil:
		return f.Listen.validate()
	}
	return nil
}

// nextHop is nil while a UDP face is down.
func (f Face) nextHop() net.HardwareAddr {
	if len(f.RemoteMAC) > 0 || f.isUDP() {
		return f.RemoteMAC
	}
	group := ndn.MulticastMAC()
	return group[:]
}

// keys returns the addresses of the face's frames, and those of frames that it
// takes if no other face does: Ethernet peers may use either the group's
// address or ours.
func (f Face) keys() (own, spare datapath.FaceKey) {
	own.Link = uint64(f.Ifindex)<<32 | uint64(f.VLAN)<<16 | uint64(f.kind())
	if f.Open {
		return own, own
	}
	if f.isUDP() {
		ports := binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(nil, f.Remote.Port()), f.Local.Port())
		own.Ports = words(ports)[0]
		own.Addresses = words(append(f.Remote.Addr().AsSlice(), f.Local.Addr().AsSlice()...))
		return own, own
	}
	spare = own
	local, hop, group := words(f.LocalMAC)[0], words(f.nextHop())[0], ndn.MulticastMAC()
	if f.nextHop()[0]&1 != 0 {
		own.Addresses[0], spare.Addresses[0] = hop, local
	} else {
		own.Addresses, spare.Addresses = [4]uint64{local, hop}, [4]uint64{words(group[:])[0], hop}
	}
	return own, spare
}

// words reads bytes as the datapath does, with zeros after them.
func words(b []byte) (w [4]uint64) {
	for i, octet := range b {
		w[i/8] |= uint64(octet) << (i % 8 * 8)
	}
	return w
}

func (f Face) kind() datapath.FaceKind {
	switch {
	case f.Listen != nil:
		return datapath.FACE_LISTEN
	case f.Open:
		return datapath.FACE_OPEN
	case !f.isUDP():
		return datapath.FACE_ETHER
	case f.Remote.Addr().Is4():
		return datapath.FACE_UDP4
	default:
		return datapath.FACE_UDP6
	}
}

func (f Face) frameSize() int { return min(f.MTU+ethHeader, maxFrame) }

// settings are what the face's on-demand faces share with it, if it is a channel.
func (f Face) settings() datapath.Settings {
	s := datapath.Settings{
		Ifindex: uint32(f.Ifindex), Cost: f.Cost, MaxUlc: cmp.Or(f.MaxULC, DefaultMaxULC),
		FrameSize: uint16(f.frameSize()), Xmit: uint8(f.XDP), Rtt: flag(f.RTT),
		Wired: flag(f.Wired), Tapped: flag(f.Tapped), QueueLimit: uint32(min(max(f.QueueLimit, 0), math.MaxInt32)),
		Idle: uint32(peerIdle.Milliseconds()), MaxFaces: MaxOnDemand,
	}
	if l := f.Listen; l != nil {
		s.HasAllowlist, s.MaxFaces, s.Idle = flag(len(l.Allow) > 0), uint32(l.maxFaces()), uint32(l.idle().Milliseconds())
	}
	return s
}

// address builds the header that the datapath puts before every packet, with
// the parts of the checksums that never change.
func (f Face) address() datapath.Address {
	from, to := headers.End{UDP: f.Local}, headers.End{UDP: f.Remote}
	copy(from.MAC[:], f.LocalMAC)
	copy(to.MAC[:], f.nextHop())
	v := datapath.Address{Vlan: f.VLAN, Kind: uint8(f.kind()), Group: to.MAC[0] & 1}
	h := headers.Template(nil, &from, &to)
	if f.isUDP() {
		udp := len(h) - headers.UDP
		addresses := udp - 2*len(f.Local.Addr().AsSlice())
		v.IpSum, v.UdpSum = wireSum(h[ethHeader:udp]), wireSum(h[addresses:], []byte{0, protoUDP})
	}
	v.HeaderLen = uint8(copy(v.Header[:], h))
	if len(f.nextHop()) > 0 && !f.Down {
		// Peers refuse an LpPacket that is larger than any packet.
		v.Mtu = uint16(min(f.frameSize()-len(h), MaxPacket))
	}
	return v
}

func flag(set bool) uint8 {
	if set {
		return 1
	}
	return 0
}

// wireSum is the Internet checksum's sum, in the byte order of the wire.
func wireSum(parts ...[]byte) uint16 {
	return headers.WireSum(slices.Concat(parts...))
}
