package scenario

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
)

// Runner runs one policy on one scenario.
type Runner func(ctx context.Context, s *Scenario, policy string) (Result, error)

// Run takes its Turns, workers at a time, and stops at the first error. A whole sweep's
// results are ordered by exponent, cache ratio, policy and run, and a shard's as its turns are.
// With an error, it returns the runs that had finished.
func (w *Sweep) Run(parent context.Context, workers int, run Runner) ([]Result, error) {
	ctx, cancel := context.WithCancelCause(parent)
	defer cancel(nil)
	turns := w.Turns()
	results := make([]Result, len(turns)) // zero until a run has finished
	slots := make(chan struct{}, max(workers, 1))
	var group sync.WaitGroup
	var shared func() (*Scenario, error)
	for i, turn := range turns {
		// A point's policies share its scenario, which lives only as long as they run.
		if i == 0 || turn.Point != turns[i-1].Point {
			shared = sync.OnceValues(func() (*Scenario, error) {
				if turn.Point == 0 {
					return w.First, nil
				}
				return w.Build(w.Points[turn.Point])
			})
		}
		if slots <- struct{}{}; ctx.Err() != nil {
			break
		}
		build := shared
		group.Go(func() {
			defer func() { <-slots }()
			s, err := build()
			if err != nil {
				cancel(err)
			} else if result, err := run(ctx, s, turn.Policy); err != nil {
				cancel(fmt.Errorf("%s: %w", turn.Policy, err))
			} else {
				results[i] = result
			}
		})
	}
	group.Wait()
	var stopped error
	if slices.ContainsFunc(results, unfinished) {
		stopped = cmp.Or(parent.Err(), context.Cause(ctx))
	}
	if w.Options.Shard.Valid() {
		return slices.DeleteFunc(results, unfinished), stopped
	}
	return w.Options.grid().Arrange(results), stopped
}

func unfinished(r Result) bool { return r.Run == 0 }
