package lab

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"os"
	"runtime"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/thread"
	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

const (
	mtu = 1500
	// batch is small so that consumers and producers work at once, each on a
	// part of the window.
	batch = 16
	// spin is how long a port looks for packets before it sleeps. Waking a
	// thread costs as much as several requests.
	spin = 100 * time.Microsecond
)

// port is a pktgen.Port on every interface of a namespace at once, so that one
// system call serves many hosts in a given order. On Ethernet a Peer's MAC holds
// the index of the interface: a link has only one station to address.
type port struct {
	fd, cpu, mtu int
	udp          bool
	tx, rx       messages
	frames       [batch][mtu]byte
}

// messages is the argument of sendmmsg or recvmmsg.
type messages struct {
	headers [batch]struct {
		header unix.Msghdr
		length uint32
	}
	data  [batch]unix.Iovec
	links [batch]unix.RawSockaddrLinklayer // or the shorter addresses of UDP
}

func (m *messages) inet(i int) *unix.RawSockaddrInet4 {
	return (*unix.RawSockaddrInet4)(unsafe.Pointer(&m.links[i]))
}

// swapped turns a number to network order, or back.
func swapped(n uint16) uint16 {
	return binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, n))
}

func peerOn(ifindex int) (peer pktgen.Peer) {
	binary.NativeEndian.PutUint32(peer.MAC[:], uint32(ifindex))
	return peer
}

func openPort(home *netlab.Namespace, cpu int, over Transport) (*port, error) {
	p := &port{cpu: cpu, mtu: over.room(mtu), udp: over == UDP}
	family, protocol := unix.AF_PACKET, swapped(ndn.EtherType)
	if p.udp {
		family, protocol = unix.AF_INET, unix.IPPROTO_UDP
	}
	err := home.Do(func() (err error) {
		p.fd, err = unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, int(protocol))
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("open a socket: %w", err)
	}
	if p.udp {
		if err := unix.Bind(p.fd, &unix.SockaddrInet4{Port: ndn.UDPPort}); err != nil {
			_ = p.Close()
			return nil, fmt.Errorf("bind a socket: %w", err)
		}
	}
	for _, buffer := range []int{unix.SO_RCVBUFFORCE, unix.SO_SNDBUFFORCE} {
		// A frame from XDP takes up a page, and a Data up to seven frames.
		if err := unix.SetsockoptInt(p.fd, unix.SOL_SOCKET, buffer, 8*MaxWindow*os.Getpagesize()); err != nil {
			_ = p.Close()
			return nil, fmt.Errorf("size a socket: %w", err)
		}
	}
	group := ndn.MulticastMAC()
	for i := range batch {
		for _, m := range []*messages{&p.tx, &p.rx} {
			m.headers[i].header = unix.Msghdr{
				Name: (*byte)(unsafe.Pointer(&m.links[i])), Namelen: unix.SizeofSockaddrLinklayer, Iov: &m.data[i], Iovlen: 1,
			}
		}
		p.tx.links[i] = unix.RawSockaddrLinklayer{Family: unix.AF_PACKET, Protocol: protocol, Halen: uint8(len(group))}
		copy(p.tx.links[i].Addr[:], group[:])
		p.rx.data[i] = unix.Iovec{Base: &p.frames[i][0], Len: mtu}
	}
	return p, nil
}

func (p *port) MTU() int     { return p.mtu }
func (p *port) Close() error { return unix.Close(p.fd) }

// call never blocks, so the scheduler need not hear of it.
func (p *port) call(trap uintptr, m *messages, count int) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(trap, uintptr(p.fd), uintptr(unsafe.Pointer(&m.headers)), uintptr(count), unix.MSG_DONTWAIT, 0, 0)
	return int(n), errno
}

// Send chooses the CPU of every router on the way, since a veth hands a frame on where it was sent.
func (p *port) Send(msgs []pktgen.Message) error {
	if p.cpu == anyCPU {
		return p.send(msgs)
	}
	return thread.OnCPU(p.cpu, func() error { return p.send(msgs) })
}

func (p *port) send(msgs []pktgen.Message) error {
	for len(msgs) > 0 {
		count := min(len(msgs), batch)
		for i := range count {
			if to := &msgs[i].Peer; p.udp {
				*p.tx.inet(i) = unix.RawSockaddrInet4{Family: unix.AF_INET, Port: swapped(to.UDP.Port()), Addr: to.UDP.Addr().As4()}
			} else {
				p.tx.links[i].Ifindex = int32(binary.NativeEndian.Uint32(to.MAC[:]))
			}
			p.tx.data[i].Base = &msgs[i].Packet[0]
			p.tx.data[i].SetLen(len(msgs[i].Packet))
		}
		switch n, errno := p.call(unix.SYS_SENDMMSG, &p.tx, count); errno {
		case 0:
			msgs = msgs[n:]
		case unix.ENOBUFS, unix.EAGAIN, unix.ENETDOWN, unix.ENETUNREACH: // its request will count as lost
			msgs = msgs[1:]
		case unix.EINTR:
		default:
			return os.NewSyscallError("sendmmsg", errno)
		}
	}
	return nil
}

func (p *port) sender(i int) pktgen.Peer {
	if from := p.rx.inet(i); p.udp {
		return pktgen.Peer{UDP: netip.AddrPortFrom(netip.AddrFrom4(from.Addr), swapped(from.Port))}
	}
	return peerOn(int(p.rx.links[i].Ifindex))
}

func (p *port) Receive(msgs []pktgen.Message, wait time.Duration) (int, error) {
	for start := time.Now(); ; {
		n, errno := p.call(unix.SYS_RECVMMSG, &p.rx, min(len(msgs), batch))
		if errno == 0 {
			for i := range n {
				msgs[i] = pktgen.Message{Packet: p.frames[i][:p.rx.headers[i].length], Peer: p.sender(i)}
			}
			return n, nil
		} else if errno != unix.EAGAIN && errno != unix.EINTR {
			return 0, os.NewSyscallError("recvmmsg", errno)
		}
		switch waited := time.Since(start); {
		case waited >= wait:
			return 0, nil
		case waited < spin:
			runtime.Gosched() // the agents' turn
		default:
			left := unix.NsecToTimespec(int64(wait - waited))
			// However the wait ends, the next call tells what there is to know.
			_, _ = unix.Ppoll([]unix.PollFd{{Fd: int32(p.fd), Events: unix.POLLIN}}, &left, nil)
		}
	}
}
