package echo

import (
	"errors"
	"net/netip"

	"golang.org/x/sys/unix"
)

// ErrPortTaken means that another socket has the port of every address, and does not share it.
var ErrPortTaken = errors.New("another program has its port, without SO_REUSEADDR")

// A Sender opens sockets in the calling thread's namespace as it needs them. Close it soon:
// meanwhile, a program that does not share its port cannot bind one of them.
type Sender struct {
	Priority int // by which the datapath knows its datagrams
	sockets  map[netip.AddrPort]int
}

func (s *Sender) socket(f Flow) (int, error) {
	family := 1
	if f.Local.Addr().Is4() {
		family = 0
	}
	bound := netip.AddrPortFrom(nowhere[family], f.Local.Port())
	if fd, ok := s.sockets[bound]; ok {
		return fd, nil
	}
	fd, err := open(family, bound.Port(), option{unix.SOL_SOCKET, unix.SO_REUSEADDR, 1}, option{unix.SOL_SOCKET, unix.SO_PRIORITY, s.Priority})
	if errors.Is(err, unix.EADDRINUSE) {
		return -1, ErrPortTaken
	} else if err != nil {
		return -1, err
	}
	if s.sockets == nil {
		s.sockets = map[netip.AddrPort]int{}
	}
	s.sockets[bound] = fd
	return fd, nil
}

func packetInfo(local netip.Addr, device int) []byte {
	if local.Is4() {
		return unix.PktInfo4(&unix.Inet4Pktinfo{Ifindex: int32(device), Spec_dst: local.As4()})
	}
	return unix.PktInfo6(&unix.Inet6Pktinfo{Ifindex: uint32(device), Addr: local.As16()})
}

// Probe sends an idle NDNLP packet, which does no harm should it leave by another way.
func (s *Sender) Probe(f Flow) error {
	const routeOnly = 0x10 // MSG_PROBE
	idle := []byte{0x64, 0}
	fd, err := s.socket(f)
	if err != nil {
		return err
	}
	// Given a device, the kernel overlooks a route that forbids the peer. So it is first asked without.
	if err := unix.Sendmsg(fd, idle, packetInfo(f.Local.Addr(), f.VRF), sockaddr(f.Remote, f.Device), routeOnly); err != nil {
		return err
	}
	return unix.Sendmsg(fd, idle, packetInfo(f.Local.Addr(), f.Device), sockaddr(f.Remote, f.Device), 0)
}

// Echo sends a datagram back. Corked, it gets a whole checksum, where otherwise a NIC would be left to finish it.
func (s *Sender) Echo(d Datagram) error {
	fd, err := s.socket(d.Flow)
	if err != nil {
		return err
	}
	if err := unix.Sendmsg(fd, d.Payload, packetInfo(d.Local.Addr(), d.Device), sockaddr(d.Remote, d.Device), unix.MSG_MORE); err != nil {
		return err
	}
	_, err = unix.Write(fd, nil)
	return err
}

// Close releases the ports.
func (s *Sender) Close() {
	for _, fd := range s.sockets {
		unix.Close(fd)
	}
	s.sockets = nil
}
