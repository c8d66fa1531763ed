package pktgen

import (
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/ndn"
)

// OpenUDP opens a UDP port over IPv4 or IPv6. With a remote end it talks to that
// alone, and a zero local end is left to the kernel. With none it can only reply,
// to whoever writes to local, which must then be one of the host's addresses.
func OpenUDP(local, remote netip.AddrPort) (Port, error) {
	conn, err := openUDP(local, remote)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	var fd int
	closed := raw.Control(func(own uintptr) { fd, err = unix.FcntlInt(own, unix.F_DUPFD_CLOEXEC, 0) })
	if err := errors.Join(closed, err); err != nil {
		return nil, fmt.Errorf("take over the UDP socket: %w", err)
	}
	return newSocket(fd, udp{}, ndn.MaxPacketSize)
}

// FlowEnd is the local end of the flow that port i of several uses: first, with
// its port number raised by i.
func FlowEnd(first netip.AddrPort, i int) (netip.AddrPort, error) {
	port := int(first.Port()) + i
	if port > math.MaxUint16 {
		return first, fmt.Errorf("there are not %d ports from %v up", i+1, first)
	}
	if first.Port() == 0 {
		return first, nil
	}
	return netip.AddrPortFrom(first.Addr(), uint16(port)), nil
}

func openUDP(local, remote netip.AddrPort) (*net.UDPConn, error) {
	end := remote
	if !remote.IsValid() {
		end = local
	}
	network := "udp6"
	if end.Addr().Unmap().Is4() {
		network = "udp4"
	}
	switch addr := end.Addr(); {
	case !end.IsValid():
		return nil, errors.New("a UDP face needs a local or a remote address")
	case end.Port() == 0 || !addr.IsGlobalUnicast() && !addr.IsLoopback() && !addr.IsLinkLocalUnicast():
		return nil, fmt.Errorf("%v is not one host's address and port", end)
	case !remote.IsValid():
		return net.ListenUDP(network, net.UDPAddrFromAddrPort(local))
	case !local.IsValid():
		return net.DialUDP(network, nil, net.UDPAddrFromAddrPort(remote))
	case local.Addr().Unmap().Is4() != addr.Unmap().Is4():
		return nil, fmt.Errorf("%v and %v are not of one IP version", local, remote)
	}
	return net.DialUDP(network, net.UDPAddrFromAddrPort(local), net.UDPAddrFromAddrPort(remote))
}

// udp leaves out IPv6 zones: a link-local socket is bound to its interface.
type udp struct{}

func (udp) encode(to *Peer, addr *unix.RawSockaddrAny) uint32 {
	switch ip, port := to.UDP.Addr(), networkOrder(to.UDP.Port()); {
	case ip.Is4():
		*(*unix.RawSockaddrInet4)(unsafe.Pointer(addr)) = unix.RawSockaddrInet4{Family: unix.AF_INET, Port: port, Addr: ip.As4()}
		return unix.SizeofSockaddrInet4
	case ip.Is6():
		*(*unix.RawSockaddrInet6)(unsafe.Pointer(addr)) = unix.RawSockaddrInet6{Family: unix.AF_INET6, Port: port, Addr: ip.As16()}
		return unix.SizeofSockaddrInet6
	}
	return 0
}

func (udp) decode(addr *unix.RawSockaddrAny, from *Peer) bool {
	if addr.Addr.Family == unix.AF_INET {
		in := (*unix.RawSockaddrInet4)(unsafe.Pointer(addr))
		*from = Peer{UDP: netip.AddrPortFrom(netip.AddrFrom4(in.Addr), networkOrder(in.Port))}
	} else {
		in := (*unix.RawSockaddrInet6)(unsafe.Pointer(addr))
		*from = Peer{UDP: netip.AddrPortFrom(netip.AddrFrom16(in.Addr), networkOrder(in.Port))}
	}
	return true
}
