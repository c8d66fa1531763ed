// Package linerate finds the highest rate that a node at the other end of a link sustains
// with no loss, by the throughput search of RFC 2544, and its latency at shares of that rate.
package linerate

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"time"

	"github.com/utilcache/utilcache/internal/measure/traffic"
	"github.com/utilcache/utilcache/ndn"
)

// Options describe a sweep.
type Options struct {
	Interface string
	Ports     traffic.Ports
	Line      Line

	Prefix     ndn.Name
	Contents   int
	AnyContent bool

	Sizes     []int     // of content; with none, the producer chooses
	HitRatios []float64 // with none, every request hits
	Loads     []float64 // shares of the throughput

	Trial      time.Duration
	Resolution float64 // a search ends when its bounds are within this share of the upper
	Logger     *slog.Logger
}

// Report is the outcome of a sweep.
type Report struct {
	Setup  Setup
	Points []Point
}

// Point is what was found for one size and hit ratio. Rates are requests a second.
type Point struct {
	Size             int
	HitRatio         float64
	Line, Throughput float64
	Trials           []Trial // in the order run

	flatOut Trial // at the line's rate
	loaded  []Trial
	limit   verdict // of the lowest rate that failed
	suffix  string  // of its results' names
}

// Run measures each hit ratio at each size. With an error, it returns the points that were finished.
func Run(ctx context.Context, o Options) (Report, error) {
	r := Report{Setup: o.setup()}
	mixes, err := o.plan(ctx)
	if err != nil {
		return r, err
	}
	var failed error
	for _, m := range mixes {
		p, err := o.measure(ctx, m)
		if err != nil {
			err = fmt.Errorf("%d bytes at a hit ratio of %g: %w", m.size, m.hitRatio, err)
			finding := errors.Is(err, errNonePassed) // the next point may do better
			if failed != nil {
				err = fmt.Errorf("%w; %w", failed, err)
			}
			if failed = err; !finding {
				break
			}
		}
		r.Points = append(r.Points, p)
	}
	return r, failed
}

// plan tries every size before any is measured, so that a wrong set-up shows at once.
func (o Options) plan(ctx context.Context) (mixes []mix, err error) {
	sized := []mix{{prefix: o.Prefix}}
	if len(o.Sizes) > 0 {
		sized = nil
	}
	for _, size := range o.Sizes {
		sized = append(sized, mix{prefix: traffic.Sized(o.Prefix, size), size: size, exact: true, suffix: fmt.Sprintf("/size=%d", size)})
	}
	for _, m := range sized {
		if m, err = o.probe(ctx, m); err != nil {
			return nil, err
		}
		if len(o.HitRatios) == 0 {
			m.hitRatio = 1
			mixes = append(mixes, m)
		}
		for _, ratio := range o.HitRatios {
			one := m
			one.hitRatio, one.suffix = ratio, fmt.Sprintf("%s/hit-ratio=%.10g", m.suffix, ratio)
			mixes = append(mixes, one)
		}
	}
	return mixes, nil
}

func (o Options) measure(ctx context.Context, m mix) (p Point, err error) {
	if m.hitRatio > 0 {
		if m.held, err = o.warm(ctx, m); err != nil {
			return p, fmt.Errorf("warm the cache: %w", err)
		}
	}
	bits, err := o.bitsPerRequest(ctx, m)
	if err != nil {
		return p, fmt.Errorf("size the replies: %w", err)
	}
	p = Point{Size: m.size, HitRatio: m.hitRatio, Line: o.Line.Speed / bits, suffix: m.suffix}
	o.Logger.Info("searching", "size", m.size, "hit_ratio", m.hitRatio, "names", len(m.held), "wire_bytes", math.Round(bits/8), "line_rate", math.Round(p.Line))
	p.Throughput, p.limit, err = search(p.Line, fewestRequests/o.Trial.Seconds(), o.Resolution, func(rate float64) (verdict, error) {
		t, err := o.offer(ctx, &p, m, rate, 0)
		if rate == p.Line {
			p.flatOut = t
		}
		return t.Verdict, err
	})
	if rate := unevenRate(p.Trials); rate > 0 && errors.Is(err, errNonePassed) {
		p.Throughput, p.limit, err = rate, tooFast, nil
	}
	if err != nil {
		return p, err
	}
	if p.limit == tooFast {
		o.Logger.Warn("the generator could send no faster, so the node may sustain more")
	}
	for _, load := range o.Loads {
		t, err := o.offer(ctx, &p, m, load*p.Throughput, load)
		if err != nil {
			return p, err
		}
		p.loaded = append(p.loaded, t)
	}
	return p, nil
}
