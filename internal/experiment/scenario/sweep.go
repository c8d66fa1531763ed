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
	Variant    int // an index into Sweep.Variants
	Zipf       float64
	CacheRatio float64   // 0 where the topology or a plan gives the sizes
	CacheSize  ByteCount // of each cache; 0 where they count slots
	Run        int       // from 1
	Seed       uint64
}

// Sweep is every scenario that the flags ask for.
type Sweep struct {
	*Variant // the first
	Variants []*Variant
	Points   []Point // of them all
}

// Variant is the part of a sweep that one set of options describes.
type Variant struct {
	// Options has Contents and Requests as the workload settled them. Warmup may still be Auto.
	Options Options
	// First is the scenario of its first point.
	First *Scenario

	base    *topology.Topology
	trace   *trace.Trace
	plan    *planfile.Plan
	warmups []int64 // by exponent and cache ratio, at the first seed
	largest *Scenario
	kept    float64 // bytes of First
}

// Load reads and checks all that the options of each variant name, so that bad input shows
// before the first run.
func Load(ctx context.Context, variants ...Options) (*Sweep, error) {
	for _, o := range variants {
		if err := o.Validate(); err != nil {
			return nil, err
		}
	}
	w, files := &Sweep{Points: variants[0].Grid().Points()}, new(inputs)
	for points := range slices.Chunk(w.Points, len(w.Points)/len(variants)) {
		v := &Variant{Options: variants[len(w.Variants)]}
		if err := v.load(ctx, files, points); err != nil {
			return nil, err
		}
		w.Variants = append(w.Variants, v)
		w.Variant = w.Variants[0]
		if err := hostmem.Fit("the results", w.Kept(), "make fewer runs, or raise --every"); err != nil {
			return nil, err
		}
	}
	return w, nil
}

func (w *Variant) load(ctx context.Context, files *inputs, points []Point) (err error) {
	o := &w.Options
	w.base, err = files.topologies.get(fmt.Sprintf("%q %#v %d", o.Topology, o.Map, o.Seed), func() (*topology.Topology, error) { return o.Map.Open(o.Topology, o.Seed) })
	if err != nil {
		return err
	}
	if o.Plan != "" {
		if w.plan, err = files.plans.get(o.Plan, func() (*planfile.Plan, error) { return planfile.Read(o.Plan) }); err != nil {
			return err
		}
	}
	if err := w.settleCounts(ctx, files); err != nil {
		return err
	}
	if steps := (o.Requests-1)/max(o.Every, 1) + 1; o.Every > 0 && steps > maxSteps {
		return fmt.Errorf("--every %d makes %d steps of %d requests; the limit is %d", o.Every, steps, o.Requests, maxSteps)
	}
	if w.First, err = w.build(points[0]); err != nil {
		return err
	}
	w.kept = w.First.Bytes(w.First.own(), nil)
	if w.plan != nil && o.Runs > 1 {
		if _, err := w.build(points[1]); err != nil {
			return err
		}
	}
	return w.tryCells(points)
}

// At returns the scenario of one of the Points.
func (w *Sweep) At(point int) (*Scenario, error) {
	v := w.Variants[w.Points[point].Variant]
	if w.Points[point] == v.First.Point {
		return v.First, nil
	}
	return v.build(w.Points[point])
}

// Notes returns those of all variants, each once. Where maps differ, each says which it is about.
func (w *Sweep) Notes() (notes []string) {
	for _, v := range w.Variants {
		for _, note := range v.First.Topology.Notes {
			if name := v.Options.Grid().Value(v.First.Variant, "topology"); name != "" {
				note = name + ": " + note
			}
			if !slices.Contains(notes, note) {
				notes = append(notes, note)
			}
		}
	}
	return notes
}

// tryCells sizes the first scenario for each exponent and cache ratio, and gives it their notes.
func (w *Variant) tryCells(points []Point) error {
	w.largest = w.First
	for i := 0; i < len(points); i += w.Options.Runs {
		s := *w.First
		s.Point, s.Topology, s.Warmup, s.sources, s.Objects = points[i], w.First.Topology.Clone(), w.Options.Warmup, nil, 0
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

// Largest returns the first scenario with the variant's largest caches, for estimates of memory.
func (w *Variant) Largest() *Scenario { return w.largest }

// topology returns a copy to change. Another seed may generate another graph, but a file is read only once.
func (w *Variant) topology(seed uint64) (*topology.Topology, error) {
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
		v := w.Variants[w.Points[turn.Point].Variant]
		requests += v.warmups[turn.Point/w.Options.Runs%len(v.warmups)] + v.Options.Requests
	}
	return requests
}
