package datapath

import (
	"context"
	"errors"
	"os"
	"sync"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/ringbuf"
	"golang.org/x/sys/unix"
)

// Ring polls a ring buffer, which it maps on first use.
type Ring struct {
	mu     sync.Mutex
	reader *ringbuf.Reader
	record ringbuf.Record
}

// Drain hands over the records that are there, until each returns false.
func (r *Ring) Drain(m *ebpf.Map, each func(record []byte) bool) (err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.reader == nil {
		if r.reader, err = ringbuf.NewReader(m); err != nil {
			return err
		}
		r.reader.SetDeadline(time.Unix(1, 0))
	}
	for r.reader.AvailableBytes() > 0 {
		// A deadline can be left over from the last call; the loop's test decides.
		if err := r.reader.ReadInto(&r.record); errors.Is(err, os.ErrDeadlineExceeded) {
			continue
		} else if err != nil {
			return err
		}
		if !each(r.record.RawSample) {
			break
		}
	}
	return nil
}

// AwaitRecord sleeps in the runtime's poller until a ring holds a record. The ring is
// known there only meanwhile, so that its wake-ups rouse nobody who polls by the clock.
func AwaitRecord(ctx context.Context, m *ebpf.Map, timeout time.Duration) error {
	fd, err := unix.FcntlInt(uintptr(m.FD()), unix.F_DUPFD_CLOEXEC, 1)
	if err != nil {
		return err
	}
	err = unix.SetNonblock(fd, true)
	file := os.NewFile(uintptr(fd), "ring")
	defer file.Close()
	conn, connErr := file.SyscallConn()
	if err := errors.Join(err, connErr, file.SetReadDeadline(time.Now().Add(timeout))); err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { _ = file.SetReadDeadline(time.Unix(1, 0)) })()
	err = conn.Read(func(fd uintptr) bool {
		ready, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
		return ready != 0 // after an error too: the caller looks again
	})
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return nil
	}
	return err
}

// Close unmaps it.
func (r *Ring) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.reader == nil {
		return nil
	}
	return r.reader.Close()
}
