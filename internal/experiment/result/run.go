package result

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// Run takes a sweep's turns, workers at a time, and stops at the first error. A whole sweep's
// results are ordered by exponent, cache ratio, policy and run, and a shard's as its turns are.
// With an error, it returns the runs that had finished.
func Run(parent context.Context, w *scenario.Sweep, workers int, run func(ctx context.Context, s *scenario.Scenario, policy string) (Result, error)) ([]Result, error) {
	group, ctx := errgroup.WithContext(parent)
	group.SetLimit(workers)
	turns := w.Turns()
	results := make([]Result, len(turns)) // zero until a run has finished
	var shared func() (*scenario.Scenario, error)
	for i, turn := range turns {
		// A point's policies share its scenario, which lives only as long as they run.
		if i == 0 || turn.Point != turns[i-1].Point {
			shared = sync.OnceValues(func() (*scenario.Scenario, error) { return w.At(turn.Point) })
		}
		build := shared
		group.Go(func() error {
			if ctx.Err() != nil {
				return context.Cause(ctx)
			}
			s, err := build()
			if err != nil {
				return err
			}
			r, err := run(ctx, s, turn.Policy)
			if err != nil {
				return fmt.Errorf("%s: %w", turn.Policy, err)
			}
			results[i] = r
			return nil
		})
	}
	stopped := group.Wait()
	if stopped != nil {
		stopped = cmp.Or(parent.Err(), stopped)
	}
	if w.Options.Shard.Valid() {
		return slices.DeleteFunc(results, unfinished), stopped
	}
	return OutlineOf(w).Arrange(results), stopped
}

func unfinished(r Result) bool { return r.Run == 0 }
