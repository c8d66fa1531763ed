// Package linerate finds the highest rate of hits that a node at the other end of
// a link sustains with no loss, by the throughput search of RFC 2544.
package linerate

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"time"

	"github.com/utilcache/utilcache/internal/measure/bench"
	"github.com/utilcache/utilcache/internal/measure/traffic"
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

const (
	// lifetime is how long a trial waits for its last replies.
	lifetime = time.Second
	// A trial of fewer requests than this proves nothing.
	fewestRequests = 100
	// offeredShare of its requests must leave in time for a trial to count.
	offeredShare = 0.99
)

// Options describe a search.
type Options struct {
	Ports []pktgen.Port
	CPUs  []int
	Line  Line

	Prefix     ndn.Name
	Contents   int
	AnyContent bool

	Trial      time.Duration
	Resolution float64 // the search ends when its bounds are within this share of the upper
	Logger     *slog.Logger
}

// Run warms the node's cache and searches.
func Run(ctx context.Context, o Options) ([]bench.Result, error) {
	names, err := o.warm(ctx)
	if err != nil {
		return nil, fmt.Errorf("warm the cache: %w", err)
	}
	bits, err := o.bitsPerHit(ctx, names)
	if err != nil {
		return nil, fmt.Errorf("size the replies: %w", err)
	}
	line := o.Line.Speed / bits
	o.Logger.Info("searching", "names", len(names), "wire_bytes", bits/8, "line_rate", math.Round(line))
	rate, limit, err := search(line, fewestRequests/o.Trial.Seconds(), o.Resolution, func(rate float64) (verdict, error) {
		return o.trial(ctx, names, rate)
	})
	if err != nil {
		return nil, err
	}
	bound := bench.Result{Name: "line-rate/generator-bound", Unit: "bool"}
	if limit == tooFast {
		bound.Value = 1
		o.Logger.Warn("the generator could send no faster, so the node may sustain more")
	}
	return []bench.Result{
		{Name: "line-rate", Value: rate, Baseline: line, Unit: "packets/s", Ratio: rate / line},
		{Name: "line-rate/bits", Value: rate * bits, Baseline: o.Line.Speed, Unit: "bits/s", Ratio: rate / line},
		bound,
	}, nil
}

type verdict string

const (
	clean   verdict = "no loss"
	lossy   verdict = "loss"
	tooFast verdict = "beyond the generator"
)

// search starts at the line's rate and bisects. It returns the highest clean
// rate, and what became of the lowest that was not.
func search(line, floor, resolution float64, trial func(rate float64) (verdict, error)) (low float64, limit verdict, err error) {
	if line < floor {
		return 0, "", fmt.Errorf("a trial at the line's rate would hold under %d requests; make it longer", fewestRequests)
	}
	limit = clean
	for high, rate := line, line; high-low > resolution*high; rate = (low + high) / 2 {
		if rate < floor {
			return 0, "", fmt.Errorf("no trial passed, down to %.0f requests a second: %s", high, limit)
		}
		switch v, err := trial(rate); {
		case err != nil:
			return 0, "", err
		case v == clean:
			low = rate
		default:
			high, limit = rate, v
		}
	}
	return low, limit, nil
}

func (o Options) trial(ctx context.Context, names []ndn.Name, rate float64) (verdict, error) {
	if err := o.settle(ctx); err != nil {
		return "", err
	}
	count := uint64(rate * o.Trial.Seconds())
	stats, err := o.consume(ctx, o.Ports, names, pktgen.ConsumerConfig{Rate: rate, Count: count, Duration: o.Trial})
	if err != nil {
		return "", err
	}
	if stats.ULC > 0 {
		return "", errors.New("some replies came from upstream: the cache lost contents during a trial")
	}
	v := judge(stats, count)
	o.Logger.Info("trial", "rate", math.Round(rate), "sent", stats.Sent, "replies", stats.Data, "verdict", v)
	return v, nil
}

// judge counts Data, not requests satisfied: a later reply for the same name
// satisfies a request whose own was lost.
func judge(stats pktgen.ConsumerStats, count uint64) verdict {
	switch {
	case stats.Data < stats.Sent:
		return lossy
	case float64(stats.Sent) < offeredShare*float64(count):
		return tooFast
	}
	return clean
}

// settle waits out an earlier trial's replies, which would hide loss in the next.
func (o Options) settle(ctx context.Context) error {
	const quiet = 50 * time.Millisecond
	var msgs [pktgen.BatchSize]pktgen.Message
	for start, heard := time.Now(), time.Now(); time.Since(heard) < quiet && ctx.Err() == nil; {
		if time.Since(start) > 10*lifetime {
			return errors.New("the face carries other NDN traffic, and never falls quiet")
		}
		for _, port := range o.Ports {
			if n, err := port.Receive(msgs[:], time.Millisecond); err != nil {
				return err
			} else if n > 0 {
				heard = time.Now()
			}
		}
	}
	return ctx.Err()
}

// consume asks for names in turn.
func (o Options) consume(ctx context.Context, ports []pktgen.Port, names []ndn.Name, config pktgen.ConsumerConfig) (pktgen.ConsumerStats, error) {
	config.Workload, config.Timeout, config.AnyContent = traffic.Cycle(names), lifetime, o.AnyContent
	stats, err := pktgen.ConsumeAll(ctx, ports, o.CPUs, config)
	if err == nil && stats.Corrupt > 0 {
		err = fmt.Errorf("%d requests got the wrong content; if the producer is not pktgen, use --any-content", stats.Corrupt)
	}
	return stats, err
}
