package bench

import (
	"errors"
	"fmt"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

// mmsghdr is a message of recvmmsg and sendmmsg.
type mmsghdr struct {
	unix.Msghdr
	_ uint32 // the bytes that it moved
}

// replyFromSocket answers every datagram that comes by a link with the same datagrams, handed to
// UDP GSO as one. Its thread sleeps in the kernel, since Go's poller runs on the client's CPU.
// A veth passes a GSO packet on whole, as a NIC that segments UDP does. On other NICs this server would also pay for segmenting.
func (s *site) replyFromSocket(l link, cpu int, datagrams [][]byte) error {
	var fd int
	if err := s.inside.Do(func() (err error) {
		fd, err = unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		return err
	}); err != nil {
		return err
	}
	s.onClose(func() error { return unix.Close(fd) })
	wait := unix.NsecToTimeval(int64(servingRound))
	if err := errors.Join(
		unix.Bind(fd, &unix.SockaddrInet4{Addr: l.nearIP.As4(), Port: ndn.UDPPort}),
		unix.Connect(fd, &unix.SockaddrInet4{Addr: l.farIP.As4(), Port: ndn.UDPPort}),
		unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &wait),
		unix.SetsockoptInt(fd, unix.SOL_UDP, unix.UDP_SEGMENT, len(datagrams[0])),
	); err != nil {
		return fmt.Errorf("open the socket server: %w", err)
	}
	requests, replies := messages(make([]byte, linkMTU)), messages(slices.Concat(datagrams...))
	return s.loopOn(cpu, unix.SCHED_NORMAL, func() error {
		n, _, errno := unix.Syscall6(unix.SYS_RECVMMSG, uintptr(fd), uintptr(unsafe.Pointer(requests)), pktgen.BatchSize, unix.MSG_WAITFORONE, 0, 0)
		if errno == 0 {
			_, _, errno = unix.Syscall6(unix.SYS_SENDMMSG, uintptr(fd), uintptr(unsafe.Pointer(replies)), n, 0, 0, 0)
		}
		if errno != 0 && !errno.Temporary() {
			return fmt.Errorf("the socket server: %w", errno)
		}
		return nil
	})
}

// messages all have the same buffer.
func messages(buffer []byte) *[pktgen.BatchSize]mmsghdr {
	iovec := &unix.Iovec{Base: &buffer[0]}
	iovec.SetLen(len(buffer))
	var all [pktgen.BatchSize]mmsghdr
	for i := range all {
		all[i].Iov = iovec
		all[i].SetIovlen(1)
	}
	return &all
}
