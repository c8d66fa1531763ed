// Package echo has the sockets by which the host's own stack judges a router's UDP peers:
// one that receives what the datapath steers to it, and others that send from an NDN port.
// bpf/pipeline/lease.h has the datapath's side.
package echo

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Flow is a peer as a socket knows it.
type Flow struct {
	Local, Remote netip.AddrPort
	Device        int // by which it is reached
	VRF           int // that the device belongs to, or 0
}

// Datagram is what a peer sent.
type Datagram struct {
	Flow
	Payload []byte
}

// Every socket is bound to an address that no packet comes to. So a sender
// shares its port with a forwarder, and takes nothing from it.
var nowhere = [2]netip.Addr{netip.MustParseAddr("127.6.3.63"), netip.MustParseAddr("100::6363")}

type option struct{ level, name, value int }

func open(family int, port uint16, options ...option) (int, error) {
	fd, err := unix.Socket([]int{unix.AF_INET, unix.AF_INET6}[family], unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return -1, err
	}
	for _, o := range append(options, option{unix.SOL_IP, unix.IP_FREEBIND, 1}) {
		err = errors.Join(err, unix.SetsockoptInt(fd, o.level, o.name, o.value))
	}
	if err == nil {
		err = unix.Bind(fd, sockaddr(netip.AddrPortFrom(nowhere[family], port), 0))
	}
	if err != nil {
		unix.Close(fd)
		return -1, err
	}
	return fd, nil
}

func sockaddr(end netip.AddrPort, device int) unix.Sockaddr {
	if end.Addr().Is4() {
		return &unix.SockaddrInet4{Addr: end.Addr().As4(), Port: int(end.Port())}
	}
	return &unix.SockaddrInet6{Addr: end.Addr().As16(), Port: int(end.Port()), ZoneId: uint32(device)}
}

func endOf(sa unix.Sockaddr) netip.AddrPort {
	switch sa := sa.(type) {
	case *unix.SockaddrInet4:
		return netip.AddrPortFrom(netip.AddrFrom4(sa.Addr), uint16(sa.Port))
	case *unix.SockaddrInet6:
		return netip.AddrPortFrom(netip.AddrFrom16(sa.Addr), uint16(sa.Port))
	}
	return netip.AddrPort{}
}

// Receiver gets the datagrams that the host's policy lets in.
type Receiver struct {
	FD           int
	file         *os.File
	buf, control []byte
}

// Listen opens a Receiver for IPv4, with family 0, or for IPv6, with 1.
func Listen(family int) (*Receiver, error) {
	const buffer = 8 << 20 // a whole window of large Data comes at once when a lease has lapsed
	options := [][]option{
		{{unix.SOL_IP, unix.IP_RECVORIGDSTADDR, 1}, {unix.SOL_IP, unix.IP_PKTINFO, 1}},
		{{unix.SOL_IPV6, unix.IPV6_RECVORIGDSTADDR, 1}, {unix.SOL_IPV6, unix.IPV6_RECVPKTINFO, 1}},
	}[family]
	fd, err := open(family, 0, append(options, option{unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, buffer})...)
	if err != nil {
		return nil, fmt.Errorf("open a socket for leases: %w", err)
	}
	return &Receiver{fd, os.NewFile(uintptr(fd), "leases"), make([]byte, 1<<16), make([]byte, 256)}, nil
}

// Read waits for datagrams, and returns a batch. It fails once the Receiver is closed.
func (r *Receiver) Read() (batch []Datagram, err error) {
	const most = 64
	conn, err := r.file.SyscallConn()
	if err != nil {
		return nil, err
	}
	err = conn.Read(func(fd uintptr) bool {
		for len(batch) < most {
			n, controls, _, from, err := unix.Recvmsg(int(fd), r.buf, r.control, 0)
			if err != nil {
				break
			}
			batch = append(batch, Datagram{flowOf(from, r.control[:controls]), append([]byte(nil), r.buf[:n]...)})
		}
		return len(batch) > 0
	})
	return batch, err
}

func flowOf(from unix.Sockaddr, control []byte) Flow {
	f := Flow{Remote: endOf(from)}
	messages, _ := unix.ParseSocketControlMessage(control) // the kernel's own
	for _, m := range messages {
		switch h := m.Header; {
		case h.Level == unix.SOL_IP && h.Type == unix.IP_PKTINFO:
			f.Device = int((*unix.Inet4Pktinfo)(unsafe.Pointer(&m.Data[0])).Ifindex)
		case h.Level == unix.SOL_IPV6 && h.Type == unix.IPV6_PKTINFO:
			f.Device = int((*unix.Inet6Pktinfo)(unsafe.Pointer(&m.Data[0])).Ifindex)
		default:
			if to, err := unix.ParseOrigDstAddr(&m); err == nil {
				f.Local = endOf(to)
			}
		}
	}
	return f
}

// Close ends a Read that waits.
func (r *Receiver) Close() error { return r.file.Close() }
