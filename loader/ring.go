package loader

import (
	"errors"
	"os"
	"sync"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/ringbuf"
)

// ring polls a ring buffer, which it maps on first use.
type ring struct {
	mu     sync.Mutex
	reader *ringbuf.Reader
	record ringbuf.Record
}

// drain hands over the records that are there, until each returns false.
func (r *ring) drain(m *ebpf.Map, each func(record []byte) bool) (err error) {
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

func (r *ring) close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.reader == nil {
		return nil
	}
	return r.reader.Close()
}
