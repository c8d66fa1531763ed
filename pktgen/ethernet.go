package pktgen

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/headers"
	"github.com/utilcache/utilcache/ndn"
)

// OpenEthernet opens an AF_PACKET port on an interface. With a unicast remote it
// hears only that station. With nil it sends to NDN's multicast group and hears
// every station.
func OpenEthernet(iface string, remote net.HardwareAddr) (Port, error) {
	link := &ethernet{remote: ndn.MulticastMAC()}
	if remote != nil {
		if len(remote) != len(link.remote) {
			return nil, fmt.Errorf("%v is not a 6-byte Ethernet address", remote)
		}
		link.remote = [6]byte(remote)
	}
	dev, err := upInterface(iface)
	if err != nil {
		return nil, err
	}
	link.index = dev.Index

	// Protocol 0 hears nothing until bind has chosen the interface.
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if errors.Is(err, os.ErrPermission) {
		return nil, fmt.Errorf("an Ethernet face needs root or CAP_NET_RAW: %w", err)
	} else if err != nil {
		return nil, fmt.Errorf("open a packet socket: %w", err)
	}
	if err := link.bind(fd); err != nil {
		_ = unix.Close(fd)
		return nil, fmt.Errorf("bind to interface %q: %w", iface, err)
	}
	return newSocket(fd, link, dev.MTU)
}

func upInterface(name string) (*net.Interface, error) {
	dev, err := net.InterfaceByName(name)
	if err != nil {
		return nil, fmt.Errorf("interface %q: %w", name, cmp.Or(errors.Unwrap(err), err))
	}
	if dev.Flags&net.FlagUp == 0 {
		return nil, fmt.Errorf("interface %q is down", name)
	}
	return dev, nil
}

// padding has room for a batch of the shortest payloads that Ethernet allows. A
// NIC pads by itself, but a virtual link carries a frame as short as it is given.
type padding [BatchSize][headers.MinFrame - headers.Ethernet]byte

// fill returns packet, or if it is too short a copy in slot i that ends in zeros.
func (p *padding) fill(i int, packet []byte) []byte {
	room := p[i][:]
	if len(packet) >= len(room) {
		return packet
	}
	clear(room[copy(room, packet):])
	return room
}

type ethernet struct {
	index  int
	remote [6]byte
}

func (e *ethernet) multicast() bool { return e.remote[0]&1 != 0 }

func (e *ethernet) bind(fd int) error {
	err := unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: networkOrder(ndn.EtherType), Ifindex: e.index})
	if err != nil || !e.multicast() {
		return err
	}
	group := unix.PacketMreq{Ifindex: int32(e.index), Type: unix.PACKET_MR_MULTICAST, Alen: uint16(len(e.remote))}
	copy(group.Address[:], e.remote[:])
	return unix.SetsockoptPacketMreq(fd, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP, &group)
}

func (e *ethernet) encode(to *Peer, addr *unix.RawSockaddrAny) uint32 {
	ll := (*unix.RawSockaddrLinklayer)(unsafe.Pointer(addr))
	ll.Family, ll.Protocol, ll.Ifindex, ll.Halen = unix.AF_PACKET, networkOrder(ndn.EtherType), int32(e.index), 6
	mac := &to.MAC
	if *mac == [6]byte{} {
		mac = &e.remote
	}
	copy(ll.Addr[:], mac[:])
	return unix.SizeofSockaddrLinklayer
}

func (e *ethernet) decode(addr *unix.RawSockaddrAny, from *Peer) bool {
	ll := (*unix.RawSockaddrLinklayer)(unsafe.Pointer(addr))
	source := [6]byte(ll.Addr[:])
	*from = Peer{}
	// What came to the group is answered to the group, as multicast faces expect.
	if ll.Pkttype == unix.PACKET_HOST {
		from.MAC = source
	}
	return ll.Pkttype != unix.PACKET_OTHERHOST && (e.multicast() || source == e.remote)
}
