package pktgen

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	smallFrame, largeFrame = 2048, 4096
	frameHeadroom          = 256 // XDP_PACKET_HEADROOM
	rxFrames, txFrames     = 4096, 1024
	// frameSlack is for two VLAN tags and the FCS, without room for which a driver refuses zero-copy.
	frameSlack = 12
	// drainPatience is short because a driver may hold back its last completions.
	drainPatience = 100 * time.Millisecond
)

// ring is one end of a queue shared with the kernel. Each ring has room for all
// the frames that can be in it, so writing needs no check. Go's atomics give
// the barriers that the kernel asks for between a slot and its index.
type ring[T uint64 | unix.XDPDesc] struct {
	producer, consumer, flags *atomic.Uint32
	slots                     []T
	next                      uint32 // to read or write; the kernel learns of it later
}

func (r *ring[T]) step() *T {
	r.next++
	return &r.slots[(r.next-1)&uint32(len(r.slots)-1)]
}

func (r *ring[T]) readable() int { return int(r.producer.Load() - r.next) }
func (r *ring[T]) asleep() bool  { return r.flags.Load()&unix.XDP_RING_NEED_WAKEUP != 0 }

func (r *ring[T]) open(s *xsk, option int, page int64, at unix.XDPRingOffset, size int) error {
	if err := unix.SetsockoptInt(s.fd, unix.SOL_XDP, option, size); err != nil {
		return fmt.Errorf("make a ring: %w", err)
	}
	memory, err := s.mmap(s.fd, page, int(at.Desc)+size*int(unsafe.Sizeof(r.slots[0])), unix.MAP_SHARED)
	if err != nil {
		return err
	}
	field := func(offset uint64) *atomic.Uint32 { return (*atomic.Uint32)(unsafe.Pointer(&memory[offset])) }
	r.producer, r.consumer, r.flags = field(at.Producer), field(at.Consumer), field(at.Flags)
	r.slots = unsafe.Slice((*T)(unsafe.Pointer(&memory[at.Desc])), size)
	return nil
}

// xsk is an AF_XDP socket on one queue, with frames of its own.
type xsk struct {
	fd              int
	zeroCopy        bool
	frames          []byte
	mappings        [][]byte
	fill, completed ring[uint64]
	rx, tx          ring[unix.XDPDesc]
	free            []uint64 // frames to send from
}

func openXSK(index, queue, frameSize int, forceCopy bool) (*xsk, error) {
	fd, err := unix.Socket(unix.AF_XDP, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("open a socket: %w", err)
	}
	s := &xsk{fd: fd}
	if err = s.mapRings(frameSize); err == nil {
		err = s.bind(index, queue, forceCopy)
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *xsk) mmap(fd int, offset int64, size, flags int) ([]byte, error) {
	memory, err := unix.Mmap(fd, offset, size, unix.PROT_READ|unix.PROT_WRITE, flags|unix.MAP_POPULATE)
	if err != nil {
		return nil, fmt.Errorf("map %d bytes: %w", size, err)
	}
	s.mappings = append(s.mappings, memory)
	return memory, nil
}

func (s *xsk) mapRings(frameSize int) (err error) {
	if s.frames, err = s.mmap(-1, 0, (rxFrames+txFrames)*frameSize, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS); err != nil {
		return err
	}
	umem := unix.XDPUmemReg{Addr: uint64(uintptr(unsafe.Pointer(&s.frames[0]))), Len: uint64(len(s.frames)), Size: uint32(frameSize)}
	raw := unsafe.String((*byte)(unsafe.Pointer(&umem)), unsafe.Sizeof(umem))
	if err := unix.SetsockoptString(s.fd, unix.SOL_XDP, unix.XDP_UMEM_REG, raw); err != nil {
		return fmt.Errorf("lock %d MB of frames (see ulimit -l): %w", len(s.frames)>>20, err)
	}
	var at unix.XDPMmapOffsets
	size := uint32(unsafe.Sizeof(at))
	if _, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(s.fd), unix.SOL_XDP, unix.XDP_MMAP_OFFSETS,
		uintptr(unsafe.Pointer(&at)), uintptr(unsafe.Pointer(&size)), 0); errno != 0 {
		return fmt.Errorf("find the rings: %w", errno)
	}
	if err := errors.Join(
		s.fill.open(s, unix.XDP_UMEM_FILL_RING, unix.XDP_UMEM_PGOFF_FILL_RING, at.Fr, 2*rxFrames),
		s.completed.open(s, unix.XDP_UMEM_COMPLETION_RING, unix.XDP_UMEM_PGOFF_COMPLETION_RING, at.Cr, txFrames),
		s.rx.open(s, unix.XDP_RX_RING, unix.XDP_PGOFF_RX_RING, at.Rx, rxFrames),
		s.tx.open(s, unix.XDP_TX_RING, unix.XDP_PGOFF_TX_RING, at.Tx, 2*txFrames),
	); err != nil {
		return err
	}
	for i := range rxFrames {
		*s.fill.step() = uint64(i * frameSize)
	}
	s.fill.producer.Store(s.fill.next)
	for i := range txFrames {
		s.free = append(s.free, uint64((rxFrames+i)*frameSize))
	}
	return nil
}

// bind leaves the mode to the kernel, which tries zero-copy first.
func (s *xsk) bind(index, queue int, forceCopy bool) error {
	addr := unix.SockaddrXDP{Flags: unix.XDP_USE_NEED_WAKEUP, Ifindex: uint32(index), QueueID: uint32(queue)}
	if forceCopy {
		addr.Flags |= unix.XDP_COPY
	}
	err := unix.Bind(s.fd, &addr)
	// The kernel frees a queue some time after its last socket has closed.
	for start := time.Now(); errors.Is(err, unix.EBUSY) && time.Since(start) < sendPatience; err = unix.Bind(s.fd, &addr) {
		time.Sleep(10 * time.Millisecond)
	}
	if err != nil {
		return fmt.Errorf("bind: %w", err)
	}
	options, err := unix.GetsockoptInt(s.fd, unix.SOL_XDP, unix.XDP_OPTIONS)
	s.zeroCopy = options&unix.XDP_OPTIONS_ZEROCOPY != 0
	return err
}

func (s *xsk) Close() error {
	err := unix.Close(s.fd)
	for _, memory := range s.mappings {
		err = errors.Join(err, unix.Munmap(memory))
	}
	return err
}

// flush has the kernel send what is queued, and takes back the frames that it is
// done with. In copy mode, a call sends only a part.
func (s *xsk) flush() (done bool, err error) {
	s.tx.producer.Store(s.tx.next)
	restarting := false
	if !s.zeroCopy || s.tx.asleep() {
		_, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(s.fd), 0, 0, unix.MSG_DONTWAIT, 0, 0)
		switch errno {
		case 0, unix.EAGAIN, unix.EINTR, unix.EBUSY, unix.ENOBUFS: // more to do, or the link dropped one
		case unix.ENETDOWN: // a zero-copy driver says so while it restarts its queues, as it does after a bind
			if !s.zeroCopy {
				return false, errno
			}
			restarting = true
		default:
			return false, errno
		}
	}
	for range s.completed.readable() {
		s.free = append(s.free, *s.completed.step())
	}
	s.completed.consumer.Store(s.completed.next)
	return !restarting && len(s.free) > 0 && (s.zeroCopy || s.tx.consumer.Load() == s.tx.next), nil
}

// drain waits for the frames that a zero-copy driver has yet to send. They are
// the kernel's until they complete, and closing the socket would drop them.
func (s *xsk) drain() {
	for start := time.Now(); s.zeroCopy && len(s.free) < txFrames && time.Since(start) < drainPatience; time.Sleep(time.Millisecond) {
		if _, err := s.flush(); err != nil {
			return
		}
	}
}

// take returns the next frame received, which stays valid until refill.
func (s *xsk) take() []byte {
	desc := s.rx.step()
	*s.fill.step() = desc.Addr // the kernel rounds it down to its frame
	return s.frames[desc.Addr:][:desc.Len]
}

func (s *xsk) refill() {
	s.rx.consumer.Store(s.rx.next)
	s.fill.producer.Store(s.fill.next)
	if s.zeroCopy && s.fill.asleep() {
		_, _, _ = unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(s.fd), 0, 0, unix.MSG_DONTWAIT, 0, 0)
	}
}
