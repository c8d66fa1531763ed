package pktgen

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/utilcache/utilcache/internal/base/thread"
	"github.com/utilcache/utilcache/ndn"
)

// ConsumeAll is Consume on several ports at once. They share the workload, Count
// and Rate; Window holds for each. Unless cpus is empty, port i's thread is
// pinned to cpus[i].
func ConsumeAll(ctx context.Context, ports []Port, cpus []int, config ConsumerConfig) (ConsumerStats, error) {
	if err := config.Validate(); err != nil {
		return ConsumerStats{}, err
	}
	config = config.withDefaults()
	var mu sync.Mutex // for the workload and the progress
	consumers, progress := make([]*consumer, len(ports)), make([]ConsumerStats, len(ports))
	for i, port := range ports {
		share, n := config, uint64(len(ports))
		share.Rate /= float64(n)
		if share.Count /= n; uint64(i) < config.Count%n {
			share.Count++
		}
		if n > 1 {
			share.Workload = drawFrom(config.Workload, &mu, share.Count)
		}
		if config.Progress != nil {
			share.Progress = func(s ConsumerStats) {
				mu.Lock()
				defer mu.Unlock()
				if progress[i] = s; i == 0 {
					for _, other := range progress[1:] {
						s.add(other)
					}
					config.Progress(s)
				}
			}
		}
		consumers[i] = newConsumer(port, share)
	}
	var finished atomic.Int32
	err := onThreads(ctx, len(ports), cpus, func(ctx context.Context, i int) error {
		c := consumers[i]
		err := c.run(ctx)
		// The others' replies may come by this port's queues.
		for finished.Add(1); err == nil && ctx.Err() == nil && int(finished.Load()) < len(ports); {
			err = c.receive(time.Millisecond)
		}
		return err
	})
	var total ConsumerStats
	var rtt histogram
	for _, c := range consumers {
		total.add(c.stats)
		rtt.merge(&c.rtt)
		c.log.release()
	}
	total.RTT = rtt.summary()
	return total, err
}

// add leaves RTT alone: percentiles have no sum.
func (s *ConsumerStats) add(o ConsumerStats) {
	s.Sent += o.Sent
	s.Satisfied += o.Satisfied
	s.Nacked += o.Nacked
	s.Corrupt += o.Corrupt
	s.Lost += o.Lost
	s.Merged += o.Merged
	s.Late += o.Late
	s.Unexpected += o.Unexpected
	s.Data += o.Data
	s.Bytes += o.Bytes
	s.ULC += o.ULC
	s.Upstream += o.Upstream
	s.Sending = max(s.Sending, o.Sending)
	s.Elapsed = max(s.Elapsed, o.Elapsed)
}

// drawFrom takes up to count names from a shared workload, a batch to a lock.
func drawFrom(shared Workload, mu *sync.Mutex, count uint64) Workload {
	var names [4 * BatchSize]ndn.Name
	var used, drawn int
	var err error
	return func(dst ndn.Name) (ndn.Name, error) {
		if used == drawn && err == nil {
			mu.Lock()
			for used, drawn = 0, 0; drawn < len(names) && count > 0; drawn, count = drawn+1, count-1 {
				if names[drawn], err = shared(names[drawn][:0]); err != nil {
					break
				}
			}
			mu.Unlock()
		}
		if used == drawn {
			return nil, err
		}
		used++
		return append(dst, names[used-1]...), nil
	}
}

// RunAll is Run on several ports at once, which share Count. Unless cpus is
// empty, port i's thread is pinned to cpus[i].
func (p *Producer) RunAll(ctx context.Context, ports []Port, cpus []int) error {
	left := p.allowance()
	return onThreads(ctx, len(ports), cpus, func(ctx context.Context, i int) error { return p.run(ctx, ports[i], left) })
}

// allowance is how many Data a run may serve.
func (p *Producer) allowance() *atomic.Int64 {
	left := new(atomic.Int64)
	left.Store(int64(min(cmp.Or(p.config.Count, math.MaxInt64), math.MaxInt64)))
	return left
}

// onThreads runs n calls of work at once. The first error stops the rest.
func onThreads(ctx context.Context, n int, cpus []int, work func(context.Context, int) error) (first error) {
	if n == 0 {
		return errors.New("a run needs a port")
	} else if len(cpus) > 0 && len(cpus) != n {
		return fmt.Errorf("%d ports need as many CPUs, not %d", n, len(cpus))
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	errs := make(chan error, n)
	for i := range n {
		go func() {
			if len(cpus) > 0 {
				errs <- thread.OnCPU(cpus[i], func() error { return work(ctx, i) })
			} else {
				errs <- work(ctx, i)
			}
		}()
	}
	for range n {
		if first = cmp.Or(first, <-errs); first != nil {
			cancel()
		}
	}
	return first
}
