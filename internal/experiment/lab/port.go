package lab

import (
	"encoding/binary"
	"fmt"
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
// system call serves many hosts in a given order. A Peer's MAC holds the index
// of the interface: a link has only one station to address.
type port struct {
	fd, cpu, mtu int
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
	links [batch]unix.RawSockaddrLinklayer
}

func peerOn(ifindex int) (peer pktgen.Peer) {
	binary.NativeEndian.PutUint32(peer.MAC[:], uint32(ifindex))
	return peer
}

func openPort(home *netlab.Namespace, cpu int) (*port, error) {
	protocol := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, ndn.EtherType))
	p := &port{cpu: cpu, mtu: mtu}
	err := home.Do(func() (err error) {
		p.fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, int(protocol))
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("open a packet socket: %w", err)
	}
	for _, buffer := range []int{unix.SO_RCVBUFFORCE, unix.SO_SNDBUFFORCE} {
		// A frame from XDP takes up a page, and a Data up to seven frames.
		if err := unix.SetsockoptInt(p.fd, unix.SOL_SOCKET, buffer, 8*MaxWindow*os.Getpagesize()); err != nil {
			_ = p.Close()
			return nil, fmt.Errorf("size a packet socket: %w", err)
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
			p.tx.links[i].Ifindex = int32(binary.NativeEndian.Uint32(msgs[i].Peer.MAC[:]))
			p.tx.data[i].Base = &msgs[i].Packet[0]
			p.tx.data[i].SetLen(len(msgs[i].Packet))
		}
		switch n, errno := p.call(unix.SYS_SENDMMSG, &p.tx, count); errno {
		case 0:
			msgs = msgs[n:]
		case unix.ENOBUFS, unix.EAGAIN, unix.ENETDOWN: // its request will count as lost
			msgs = msgs[1:]
		case unix.EINTR:
		default:
			return os.NewSyscallError("sendmmsg", errno)
		}
	}
	return nil
}

func (p *port) Receive(msgs []pktgen.Message, wait time.Duration) (int, error) {
	for start := time.Now(); ; {
		n, errno := p.call(unix.SYS_RECVMMSG, &p.rx, min(len(msgs), batch))
		if errno == 0 {
			for i := range n {
				msgs[i] = pktgen.Message{Packet: p.frames[i][:p.rx.headers[i].length], Peer: peerOn(int(p.rx.links[i].Ifindex))}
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
