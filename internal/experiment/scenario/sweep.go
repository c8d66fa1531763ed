package scenario

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/utilcache/utilcache/internal/base/planfile"
	"github.com/utilcache/utilcache/internal/experiment/topology"
	"github.com/utilcache/utilcache/internal/experiment/trace"
	"github.com/utilcache/utilcache/ndn"
)

// Point is a scenario's place in a sweep.
type Point struct {
	Zipf       float64
	CacheRatio float64 // 0 where the topology or a plan gives the sizes
	Run        int     // from 1
	Seed       uint64
}

// Sweep is every scenario that a set of options asks for.
type Sweep struct {
	// Options has Contents, Warmup and Requests as the workload settled them.
	Options Options
	// Points is ordered by exponent, then cache ratio, then run.
	Points []Point
	// First is the scenario of Points[0].
	First *Scenario

	base       *topology.Topology
	trace      *trace.Trace
	traceStamp stamp
	plan       *planfile.Plan[ndn.Name]
}

// Load reads and checks all that the options name, so that bad input shows
// before the first run.
func Load(ctx context.Context, o Options) (w *Sweep, err error) {
	if err := o.Validate(); err != nil {
		return nil, err
	}
	w = &Sweep{Options: o, Points: o.grid().Points()}
	if w.base, err = o.Map.Open(o.Topology, o.Seed); err != nil {
		return nil, err
	}
	if o.Plan != "" {
		if w.plan, err = planfile.Read(o.Plan, ndn.ParseName); err != nil {
			return nil, err
		}
	}
	if o.Trace != "" {
		w.traceStamp = stampOf(o.Trace)
		if w.trace, err = scanTrace(ctx, &w.Options); err != nil {
			return nil, err
		}
	}
	if w.Options.Warmup == Auto {
		w.Options.Warmup = DefaultWarmup
	}
	if w.Options.Requests == Auto {
		w.Options.Requests = DefaultRequests
	}
	if steps := (w.Options.Requests-1)/max(o.Every, 1) + 1; o.Every > 0 && steps > MaxSteps {
		return nil, fmt.Errorf("--every %d makes %d steps of %d requests; the limit is %d", o.Every, steps, w.Options.Requests, MaxSteps)
	}
	if w.First, err = w.Build(w.Points[0]); err != nil {
		return nil, err
	}
	if err := Fit("the results", w.ResultBytes(), "make fewer runs, or raise --every"); err != nil {
		return nil, err
	}
	for _, ratio := range o.CacheRatios {
		if _, err := w.resized(ratio); err != nil {
			return nil, err
		}
	}
	if w.plan != nil && o.Runs > 1 {
		if _, err := w.Build(w.Points[1]); err != nil {
			return nil, err
		}
	}
	return w, nil
}

// resized returns the first scenario with another cache ratio.
func (w *Sweep) resized(ratio float64) (*Scenario, error) {
	s := *w.First
	s.Topology, s.CacheRatio = w.First.Topology.Clone(), ratio
	for i, node := range w.base.Nodes {
		s.Topology.Nodes[i].Cache = node.Cache
	}
	return &s, s.shareCache(ratio)
}

// Largest returns the first scenario with the sweep's largest caches, for estimates of memory.
func (w *Sweep) Largest() (*Scenario, error) {
	if len(w.Options.CacheRatios) < 2 {
		return w.First, nil
	}
	return w.resized(slices.Max(w.Options.CacheRatios))
}

// topology returns a copy to change. Another seed may generate another graph, but a file is read only once.
func (w *Sweep) topology(seed uint64) (*topology.Topology, error) {
	if seed == w.Options.Seed || !w.base.Generated {
		return w.base.Clone(), nil
	}
	return w.Options.Map.Open(w.Options.Topology, seed)
}

// Turns returns the runs that are to be made here: all, or those of Options.Shard.
func (w *Sweep) Turns() []Turn { return w.Options.grid().Turns(w.Options.Shard) }

// Total returns the requests of those runs, warm-ups included.
func (w *Sweep) Total() int64 {
	return int64(len(w.Turns())) * (w.Options.Warmup + w.Options.Requests)
}

// Runner runs one policy on one scenario.
type Runner func(ctx context.Context, s *Scenario, policy string) (Result, error)

// Run takes its Turns, workers at a time, and stops at the first error. A whole sweep's
// results are ordered by exponent, cache ratio, policy and run, and a shard's as its turns are.
func (w *Sweep) Run(parent context.Context, workers int, run Runner) ([]Result, error) {
	ctx, cancel := context.WithCancelCause(parent)
	defer cancel(nil)
	turns := w.Turns()
	results := make([]Result, len(turns))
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
			} else if results[i], err = run(ctx, s, turn.Policy); err != nil {
				cancel(fmt.Errorf("%s: %w", turn.Policy, err))
			}
		})
	}
	group.Wait()
	switch err := cmp.Or(parent.Err(), context.Cause(ctx)); {
	case err != nil:
		return nil, err
	case w.Options.Shard.Valid() && w.trace != nil && stampOf(w.Options.Trace) != w.traceStamp:
		// Each run reads it anew, so the part would not be what its hash says.
		return nil, fmt.Errorf("%s changed while this part ran", w.Options.Trace)
	case w.Options.Shard.Valid():
		return results, nil
	}
	return w.Options.grid().Arrange(results), nil
}

// scanTrace reads o.Trace and settles o's counts. It reads no further than the
// runs will, unless a cache ratio needs the whole catalogue.
func scanTrace(ctx context.Context, o *Options) (*trace.Trace, error) {
	o.Warmup = max(o.Warmup, 0)
	enough := int64(MaxRequests)
	if o.Requests != Auto && len(o.CacheRatios) == 0 {
		enough = o.Warmup + o.Requests
	}
	t, err := o.Layout.Scan(ctx, o.Trace, enough)
	switch {
	case err != nil:
		return nil, err
	case t.Requests == 0:
		return nil, fmt.Errorf("%s: the trace has no requests", t.Path)
	case t.Requests <= o.Warmup:
		return nil, fmt.Errorf("%s: --warmup %d leaves none of its %d requests to measure", t.Path, o.Warmup, t.Requests)
	case o.Requests == Auto:
		o.Requests = t.Requests - o.Warmup
	case t.Requests < o.Warmup+o.Requests:
		return nil, fmt.Errorf("%s: the trace has %d requests, too few for --warmup %d and --requests %d", t.Path, t.Requests, o.Warmup, o.Requests)
	}
	o.Contents = len(t.IDs())
	return t, nil
}
