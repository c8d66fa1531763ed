package pktgen

import (
	"errors"
	"slices"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"
)

// memoryRing starts just short of where its indexes wrap.
func memoryRing[T uint64 | unix.XDPDesc](size int) ring[T] {
	r := ring[T]{new(atomic.Uint32), new(atomic.Uint32), new(atomic.Uint32), make([]T, size), 1<<32 - 2}
	r.producer.Store(r.next)
	r.consumer.Store(r.next)
	return r
}

// zeroCopySocket has no descriptor, so that a wake-up shows as EBADF. The test is its driver.
func zeroCopySocket() *xsk {
	return &xsk{
		fd: -1, zeroCopy: true, frames: make([]byte, 2*smallFrame),
		fill: memoryRing[uint64](rxFrames), rx: memoryRing[unix.XDPDesc](rxFrames),
		completed: memoryRing[uint64](txFrames), tx: memoryRing[unix.XDPDesc](txFrames),
	}
}

func TestZeroCopyFramesAreTheDriversUntilTheyComplete(t *testing.T) {
	s := zeroCopySocket()
	var sent []uint64
	for i := range uint64(txFrames) {
		sent = append(sent, i*smallFrame)
		*s.tx.step() = unix.XDPDesc{Addr: i * smallFrame, Len: 60}
	}
	if done, err := s.flush(); done || err != nil || s.tx.producer.Load() != s.tx.next {
		t.Fatalf("with the driver awake and no frame back: %t, %v", done, err)
	}
	s.tx.flags.Store(unix.XDP_RING_NEED_WAKEUP)
	if _, err := s.flush(); !errors.Is(err, unix.EBADF) {
		t.Fatalf("a sleeping driver was not woken: %v", err)
	}
	s.tx.flags.Store(0)

	for range sent {
		s.completed.slots[s.completed.producer.Load()%txFrames] = s.tx.slots[s.tx.consumer.Load()%txFrames].Addr
		s.tx.consumer.Add(1)
		s.completed.producer.Add(1)
	}
	s.drain()
	if !slices.Equal(s.free, sent) || s.completed.consumer.Load() != s.completed.producer.Load() {
		t.Errorf("%d of %d frames came back", len(s.free), len(sent))
	}
}

func TestReceivedFrameIsNotLentAgainBeforeRefill(t *testing.T) {
	s := zeroCopySocket()
	const addr = smallFrame + frameHeadroom
	copy(s.frames[addr:], "frame")
	s.rx.slots[s.rx.next%rxFrames] = unix.XDPDesc{Addr: addr, Len: 5}
	s.rx.producer.Add(1)
	lent := func() uint32 { return s.fill.producer.Load() - s.fill.consumer.Load() }
	if got := s.take(); string(got) != "frame" || lent() != 0 {
		t.Fatalf("took %q, with %d frames lent", got, lent())
	}
	s.refill()
	if back := s.fill.slots[s.fill.consumer.Load()%rxFrames]; lent() != 1 || back/smallFrame != 1 || s.rx.consumer.Load() != s.rx.producer.Load() {
		t.Errorf("%d frames are lent, the first at %d", lent(), back)
	}
}
