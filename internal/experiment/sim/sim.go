// Package sim runs a scenario flow by flow: each request is answered before the
// next begins, and no packet is built.
package sim

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/utilcache/utilcache/internal/experiment/policy"
	"github.com/utilcache/utilcache/internal/experiment/result"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// Sweep runs a sweep, with as many runs at once as fit in memory, up to jobs. It draws its progress on log.
// The options are by variant. With an error, it returns the runs that had finished.
func Sweep(ctx context.Context, w *scenario.Sweep, options []policy.Options, jobs int, log io.Writer) ([]result.Result, error) {
	for _, name := range w.Options.Policies {
		fit, err := w.Fit("a run of "+name, func(s *scenario.Scenario) scenario.Footprint { return policy.Footprint(s, name, options[s.Variant]) })
		if err != nil {
			return nil, err
		}
		jobs = max(1, min(jobs, fit))
	}
	progress := scenario.StartProgress(log, w.Total(), "requests")
	defer progress.Stop()
	return result.Run(ctx, w, jobs, func(ctx context.Context, s *scenario.Scenario, name string) (result.Result, error) {
		return Run(ctx, s, name, options[s.Variant], progress)
	})
}

// Run simulates one policy. progress may be nil.
func Run(ctx context.Context, s *scenario.Scenario, name string, o policy.Options, progress *scenario.Progress) (result.Result, error) {
	network, err := policy.Build(ctx, s, name, o, progress)
	if err != nil {
		return result.Result{}, err
	}
	s = network.Scenario()
	stream := s.Stream()
	if network.Timed {
		stream = s.TimedStream()
	}
	defer stream.Close()
	counts, err := feed(ctx, stream, network, progress)
	if err != nil {
		return result.Result{}, err
	}
	return result.Of(ctx, s, name, counts)
}

// feed gives a network every request, and returns the counts of the measured ones.
func feed(ctx context.Context, stream *scenario.Stream, network *policy.Network, progress *scenario.Progress) (*result.Counts, error) {
	var measuredFrom time.Time
	var first float64
	var tally *result.Tally // nil in the warm-up
	s := network.Scenario()
	counts, buf := result.NewCounts(s), make([]scenario.Request, 1024)
	for begun := false; ctx.Err() == nil; begun = true {
		if measuredFrom.IsZero() && stream.Measured() >= 0 {
			network.Drain()
			measuredFrom, tally = time.Now(), result.NewTally(s)
		}
		now := network.Scenario()
		next, err := now.After(stream.Measured())
		if next != now {
			counts.Add(network.Drain(), s, now)
			tally.Follow(next)
			err = network.Change(next)
		}
		if err != nil {
			return nil, fmt.Errorf("after the event at %d: %w", stream.Measured(), err)
		}
		batch, err := stream.Read(buf)
		if errors.Is(err, io.EOF) {
			counts.Elapsed, counts.Totals = time.Since(measuredFrom), tally.Totals()
			counts.Add(network.Drain(), s, next)
			return counts, nil
		} else if err != nil {
			return nil, err
		}
		if !begun {
			first = batch[0].Time
		}
		for i := range batch {
			if r := &batch[i]; tally == nil {
				network.Serve(r, r.Time-first)
			} else {
				tally.Add(r, network.Follow(r, r.Time-first))
			}
		}
		progress.Add(s.Ended(batch))
	}
	return nil, ctx.Err()
}
