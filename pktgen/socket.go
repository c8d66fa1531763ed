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

// socket is a Port on sendmmsg and recvmmsg. It waits in Go's poller, so that
// hundreds of ports in one process need no thread each.
type socket struct {
	file    *os.File
	conn    syscall.RawConn
	link    addressing
	mtu     int
	buffers []byte
	tx, rx  vector
}

func newSocket(file *os.File, link addressing, mtu int) (Port, error) {
	conn, err := file.SyscallConn()
	if err == nil {
		err = conn.Control(growBuffers)
	}
	if err != nil {
		file.Close()
		return nil, err
	}
	s := &socket{file: file, conn: conn, link: link, mtu: mtu, buffers: make([]byte, BatchSize*mtu)}
	s.tx.init(unix.SYS_SENDMMSG)
	s.rx.init(unix.SYS_RECVMMSG)
	for i := range BatchSize {
		s.rx.point(i, s.buffers[i*mtu:][:mtu], unix.SizeofSockaddrAny)
	}
	return s, nil
}

// growBuffers does its best: without CAP_NET_ADMIN the system's limit applies.
func growBuffers(fd uintptr) {
	for force, plain := range map[int]int{unix.SO_RCVBUFFORCE: unix.SO_RCVBUF, unix.SO_SNDBUFFORCE: unix.SO_SNDBUF} {
		if unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, force, socketBuffer) != nil {
			_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, plain, socketBuffer)
		}
	}
}

func (s *socket) MTU() int     { return s.mtu }
func (s *socket) Close() error { return s.file.Close() }

func (s *socket) Send(msgs []Message) error {
	for v := &s.tx; len(msgs) > 0; {
		v.count = min(len(msgs), BatchSize)
		for i := range v.count {
			v.point(i, msgs[i].Packet, s.link.encode(&msgs[i].Peer, &v.addrs[i]))
		}
		if err := s.conn.Control(v.try); err != nil {
			return fmt.Errorf("send: %w", err)
		}
		switch v.errno {
		case 0:
			msgs = msgs[v.done:]
		case unix.ENOBUFS: // the link dropped it
			msgs = msgs[1:]
		case unix.EAGAIN:
			if err := s.awaitRoom(); err != nil {
				return fmt.Errorf("send: the link takes no packets: %w", err)
			}
		default:
			return fmt.Errorf("send %d bytes: %w", len(msgs[0].Packet), v.errno)
		}
	}
	return nil
}

// awaitRoom has a deadline so that a stalled link cannot hold a run for ever.
func (s *socket) awaitRoom() error {
	if err := s.file.SetWriteDeadline(time.Now().Add(5 * time.Second)); err != nil {
		return err
	}
	return s.conn.Write(writable)
}

func writable(fd uintptr) bool {
	n, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLOUT}}, 0)
	return n != 0
}

func (s *socket) Receive(msgs []Message, wait time.Duration) (int, error) {
	v := &s.rx
	v.count = min(len(msgs), BatchSize)
	var err error
	if wait <= 0 {
		err = s.conn.Control(v.try)
	} else if err = s.file.SetReadDeadline(time.Now().Add(wait)); err == nil {
		if err = s.conn.Read(v.ready); errors.Is(err, os.ErrDeadlineExceeded) {
			// The deadline may have passed before the socket was looked at.
			err = s.conn.Control(v.try)
		}
	}
	if err == nil && v.errno != 0 && v.errno != unix.EAGAIN {
		err = v.errno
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

// vector holds the arguments and the result of one sendmmsg or recvmmsg.
type vector struct {
	headers [BatchSize]struct {
		unix.Msghdr
		length uint32
	}
	iovecs [BatchSize]unix.Iovec
	addrs  [BatchSize]unix.RawSockaddrAny
	count  int

	done  int
	errno syscall.Errno

	// The call, in the two shapes that syscall.RawConn takes. Closures made
	// for each call would be allocated.
	try   func(fd uintptr)
	ready func(fd uintptr) bool
}

func (v *vector) init(trap uintptr) {
	for i := range v.headers {
		v.headers[i].Name = (*byte)(unsafe.Pointer(&v.addrs[i]))
		v.headers[i].Iov = &v.iovecs[i]
		v.headers[i].SetIovlen(1)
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
	v.ready = func(fd uintptr) bool {
		v.try(fd)
		return v.errno != unix.EAGAIN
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
