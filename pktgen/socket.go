package pktgen

import (
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// socketBuffer holds a few thousand packets, enough to ride out a time slice.
const socketBuffer = 8 << 20

// addressing is all that differs between an Ethernet and a UDP socket.
type addressing interface {
	// encode writes the destination and returns its length.
	encode(to *Peer, addr *unix.RawSockaddrAny) uint32
	// decode reads the source and reports whether the packet is for this port.
	decode(addr *unix.RawSockaddrAny, from *Peer) bool
}

// socket is a Port on sendmmsg and recvmmsg.
type socket struct {
	file    *os.File
	conn    syscall.RawConn
	wakeup  *wakeup
	link    addressing
	mtu     int
	buffers []byte
	tx, rx  vector
	gso     *gso     // if the kernel may be handed several datagrams as one
	padding *padding // if the packets go straight into Ethernet frames
	down    bool     // the interface went down, and nothing has come since
}

// newSocket takes over fd.
func newSocket(fd int, link addressing, mtu int) (_ Port, err error) {
	// A blocking descriptor stays out of Go's poller; no call on it will wait.
	err = unix.SetNonblock(fd, false)
	s := &socket{file: os.NewFile(uintptr(fd), "socket"), link: link, mtu: mtu, buffers: make([]byte, BatchSize*mtu)}
	if err == nil {
		s.conn, err = s.file.SyscallConn()
	}
	if err == nil {
		s.wakeup, err = newWakeup(fd, s.received)
	}
	if err != nil {
		s.file.Close()
		return nil, err
	}
	if _, ok := link.(*ethernet); ok {
		s.padding = new(padding)
	}
	growBuffers(fd)
	s.tx.init(unix.SYS_SENDMMSG)
	s.rx.init(unix.SYS_RECVMMSG)
	for i := range BatchSize {
		s.rx.point(i, s.buffers[i*mtu:][:mtu], unix.SizeofSockaddrAny)
	}
	return s, nil
}

// growBuffers does its best: without CAP_NET_ADMIN the system's limit applies.
func growBuffers(fd int) {
	for force, plain := range map[int]int{unix.SO_RCVBUFFORCE: unix.SO_RCVBUF, unix.SO_SNDBUFFORCE: unix.SO_SNDBUF} {
		if unix.SetsockoptInt(fd, unix.SOL_SOCKET, force, socketBuffer) != nil {
			_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, plain, socketBuffer)
		}
	}
}

func (s *socket) MTU() int     { return s.mtu }
func (s *socket) Close() error { return errors.Join(s.wakeup.close(), s.file.Close()) }

func (s *socket) Send(msgs []Message) error {
	for v := &s.tx; len(msgs) > 0; {
		v.count = min(len(msgs), BatchSize)
		for i := range v.count {
			packet := msgs[i].Packet
			if s.padding != nil {
				packet = s.padding.fill(i, packet)
			}
			v.point(i, packet, s.link.encode(&msgs[i].Peer, &v.addrs[i]))
		}
		if s.gso != nil {
			s.gso.coalesce(v, msgs[:v.count])
		}
		if err := s.conn.Control(v.try); err != nil {
			return fmt.Errorf("send: %w", err)
		}
		switch v.errno {
		case 0:
			msgs = msgs[v.ends[v.done]:]
		case unix.ENOBUFS, unix.ENETDOWN, unix.ENETUNREACH, unix.EHOSTUNREACH: // the link dropped it, or is down for now
			msgs = msgs[v.ends[1]:]
		case unix.EAGAIN:
			if err := s.awaitRoom(); err != nil {
				return fmt.Errorf("send: the link takes no packets: %w", err)
			}
		default:
			if v.ends[1] > 1 { // the route or the device has no GSO
				s.gso = nil
				v.init(unix.SYS_SENDMMSG)
				continue
			}
			return fmt.Errorf("send %d bytes: %w", len(msgs[0].Packet), v.errno)
		}
	}
	return nil
}

func (s *socket) awaitRoom() (err error) {
	closed := s.conn.Control(func(fd uintptr) {
		if n, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLOUT}}, int(sendPatience.Milliseconds())); n == 0 {
			err = os.ErrDeadlineExceeded
		}
	})
	return errors.Join(closed, err)
}

// received tries to receive, and reports whether there is anything to tell.
func (s *socket) received(uintptr) bool {
	if s.conn.Control(s.rx.try) != nil {
		s.rx.errno = unix.EBADF
	}
	return s.rx.errno != unix.EAGAIN
}

func (s *socket) Receive(msgs []Message, wait time.Duration) (int, error) {
	v := &s.rx
	v.count = min(len(msgs), BatchSize)
	err := s.wakeup.wait(wait)
	if err == nil {
		err = s.receiveError()
	}
	if err != nil {
		return 0, fmt.Errorf("receive: %w", err)
	}
	n := 0
	for i := range v.done {
		v.headers[i].Namelen = unix.SizeofSockaddrAny
		if s.link.decode(&v.addrs[i], &msgs[n].Peer) {
			msgs[n].Packet = s.buffers[i*s.mtu:][:v.headers[i].length]
			n++
		}
	}
	return n, nil
}

// receiveError rides out a link that flaps. A packet socket says ENETDOWN once, and hears again when its
// interface is up. It says no more than that of one that is removed.
func (s *socket) receiveError() error {
	switch s.rx.errno {
	case 0:
		s.down = false
	case unix.ENETDOWN:
		s.down = true
	case unix.EAGAIN:
	default:
		return s.rx.errno
	}
	if s.down {
		return s.checkBound()
	}
	return nil
}

func (s *socket) checkBound() (err error) {
	closed := s.conn.Control(func(fd uintptr) {
		bound, _ := unix.Getsockname(int(fd))
		if link, ok := bound.(*unix.SockaddrLinklayer); ok && link.Ifindex < 0 {
			err = errors.New("the interface was removed")
		}
	})
	return errors.Join(closed, err)
}

// vector holds the arguments and the result of one sendmmsg or recvmmsg.
type vector struct {
	headers [BatchSize]struct {
		unix.Msghdr
		length uint32
	}
	iovecs [BatchSize]unix.Iovec
	addrs  [BatchSize]unix.RawSockaddrAny
	count  int
	ends   [BatchSize + 1]int // how many packets the first n messages carry

	done  int
	errno syscall.Errno

	// try makes the call. A closure made for each one would be allocated.
	try func(fd uintptr)
}

func (v *vector) init(trap uintptr) {
	for i := range v.headers {
		v.headers[i].Msghdr = unix.Msghdr{Name: (*byte)(unsafe.Pointer(&v.addrs[i])), Iov: &v.iovecs[i]}
		v.headers[i].SetIovlen(1)
		v.ends[i+1] = i + 1
	}
	v.try = func(fd uintptr) {
		// ECONNREFUSED is news of an earlier packet, which will count as lost.
		for v.errno = unix.EINTR; v.errno == unix.EINTR || v.errno == unix.ECONNREFUSED; {
			// The call never blocks, so the scheduler need not hear of it.
			var n uintptr
			n, _, v.errno = unix.RawSyscall6(trap, fd, uintptr(unsafe.Pointer(&v.headers)), uintptr(v.count), unix.MSG_DONTWAIT, 0, 0)
			v.done = max(int(n), 0)
		}
	}
}

func (v *vector) point(i int, packet []byte, addrLen uint32) {
	v.iovecs[i].Base = unsafe.SliceData(packet)
	v.iovecs[i].SetLen(len(packet))
	v.headers[i].Namelen = addrLen
}

// networkOrder converts between host and network byte order.
func networkOrder(v uint16) uint16 {
	b := (*[2]byte)(unsafe.Pointer(&v))
	return uint16(b[0])<<8 | uint16(b[1])
}
