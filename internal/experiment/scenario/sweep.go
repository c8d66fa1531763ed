package scenario

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/utilcache/utilcache/internal/base/hostmem"
	"github.com/utilcache/utilcache/internal/base/planfile"
	"github.com/utilcache/utilcache/internal/experiment/topology"
	"github.com/utilcache/utilcache/internal/experiment/trace"
)

// Point is a scenario's position in a sweep.
type Point struct {
	Zipf       float64
	CacheRatio float64   // 0 where the topology or a plan gives the sizes
	CacheSize  ByteCount // of each cache; 0 where they count slots
	Run        int       // from 1
	Seed       uint64
}

// Sweep is every scenario that a set of options asks for.
type Sweep struct {
	// Options has Contents and Requests as the workload settled them. Warmup may still be Auto.
	Options Options
	// Points is ordered by exponent, then cache ratio, then run.
	Points []Point
	// First is the scenario of Points[0].
	First *Scenario

	base    *topology.Topology
	trace   *trace.Trace
	plan    *planfile.Plan
	warmups []int64 // by exponent and cache ratio, at the first seed
	largest *Scenario
}

// Load reads and checks all that the options name, so that bad input shows
// before the first run.
func Load(ctx context.Context, o Options) (w *Sweep, err error) {
	if err := o.Validate(); err != nil {
		return nil, err
	}
	w = &Sweep{Options: o, Points: o.Grid().Points()}
	if w.base, err = o.Map.Open(o.Topology, o.Seed); err != nil {
		return nil, err
	}
	if o.Plan != "" {
		if w.plan, err = planfile.Read(o.Plan); err != nil {
			return nil, err
		}
	}
	if o.Trace != "" {
		if w.trace, err = scanTrace(ctx, &w.Options); err != nil {
			return nil, err
		}
	}
	if w.Options.Requests == Auto {
		w.Options.Requests = DefaultRequests
	}
	if steps := (w.Options.Requests-1)/max(o.Every, 1) + 1; o.Every > 0 && steps > maxSteps {
		return nil, fmt.Errorf("--every %d makes %d steps of %d requests; the limit is %d", o.Every, steps, w.Options.Requests, maxSteps)
	}
	if w.First, err = w.build(w.Points[0]); err != nil {
		return nil, err
	}
	if err := hostmem.Fit("the results", w.Kept(), "make fewer runs, or raise --every"); err != nil {
		return nil, err
	}
	if err := w.tryCells(); err != nil {
		return nil, err
	}
	if w.plan != nil && o.Runs > 1 {
		if _, err := w.At(1); err != nil {
			return nil, err
		}
	}
	return w, nil
}

// At returns the scenario of one of the Points.
func (w *Sweep) At(point int) (*Scenario, error) {
	if point == 0 {
		return w.First, nil
	}
	return w.build(w.Points[point])
}

// tryCells sizes the first scenario for each exponent and cache ratio, and gives it their notes.
func (w *Sweep) tryCells() error {
	w.largest = w.First
	for i := 0; i < len(w.Points); i += w.Options.Runs {
		s := *w.First
		s.Point, s.Topology, s.Warmup, s.sources, s.Objects = w.Points[i], w.First.Topology.Clone(), w.Options.Warmup, nil, 0
		if err := s.settleSources(); err != nil {
			return err
		}
		if w.plan == nil {
			for i, node := range w.base.Nodes {
				s.Topology.Nodes[i].Cache = node.Cache
			}
			if err := s.sizeCaches(); err != nil {
				return err
			}
		}
		s.settleWarmup()
		for _, note := range s.Topology.Notes {
			if !slices.Contains(w.First.Topology.Notes, note) {
				w.First.Topology.Notef("%s", note)
			}
		}
		w.warmups = append(w.warmups, s.Warmup)
		if l := w.largest; cmp.Or(cmp.Compare(s.CacheRatio, l.CacheRatio), cmp.Compare(s.CacheSize, l.CacheSize), cmp.Compare(s.Warmup, l.Warmup)) > 0 {
			w.largest = &s
		}
	}
	return nil
}

// Largest returns the first scenario with the sweep's largest caches, for estimates of memory.
func (w *Sweep) Largest() *Scenario { return w.largest }

// topology returns a copy to change. Another seed may generate another graph, but a file is read only once.
func (w *Sweep) topology(seed uint64) (*topology.Topology, error) {
	if seed == w.Options.Seed || !w.base.Generated {
		return w.base.Clone(), nil
	}
	return w.Options.Map.Open(w.Options.Topology, seed)
}

// Turns returns the runs that are to be made here: all, or those of Options.Shard.
func (w *Sweep) Turns() []Turn { return w.Options.Grid().Turns(w.Options.Shard) }

// Total returns the requests of those runs, warm-ups included.
func (w *Sweep) Total() (requests int64) {
	for _, turn := range w.Turns() {
		requests += w.warmups[turn.Point/w.Options.Runs] + w.Options.Requests
	}
	return requests
}
