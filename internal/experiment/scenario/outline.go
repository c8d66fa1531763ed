package scenario

import (
	"errors"
	"fmt"
	"slices"

	"github.com/utilcache/utilcache/internal/experiment/topology"
)

// Grid is what a sweep varies. Its results are ordered by exponent, cache ratio, policy and run.
type Grid struct {
	Zipf        []float64 `json:"zipf"`
	CacheRatios []float64 `json:"cache_ratios,omitempty"`
	Policies    []string  `json:"policies"`
	Runs        int       `json:"runs"`
	Seed        uint64    `json:"seed"`
}

func (o *Options) grid() Grid { return Grid{o.Zipf, o.CacheRatios, o.Policies, o.Runs, o.Seed} }

// Points is ordered by exponent, then cache ratio, then run.
func (g Grid) Points() (all []Point) {
	ratios := g.CacheRatios
	if len(ratios) == 0 {
		ratios = []float64{0}
	}
	for _, exponent := range g.Zipf {
		for _, ratio := range ratios {
			seed, seeds := g.Seed, newRandom(g.Seed, forRuns)
			for run := range g.Runs {
				all = append(all, Point{exponent, ratio, run + 1, seed})
				seed = seeds.next() >> 16 // few enough digits for any JSON reader or spreadsheet
			}
		}
	}
	return all
}

func (g Grid) cells() int { return len(g.Zipf) * max(len(g.CacheRatios), 1) }

// Size returns the number of results.
func (g Grid) Size() int { return g.cells() * len(g.Policies) * g.Runs }

// Shard is one part of a sweep, counted from 1. The zero Shard is all of it.
type Shard struct {
	Part int `json:"part"`
	Of   int `json:"of"`
}

func (s Shard) String() string { return fmt.Sprintf("%d/%d", s.Part, s.Of) }

// Valid reports whether s names a part.
func (s Shard) Valid() bool { return 1 <= s.Part && s.Part <= s.Of && s.Of <= MaxRuns }

// Turn is one policy at one point.
type Turn struct {
	Point  int // an index into Points
	Policy string
	Place  int // among the whole sweep's results
}

// Turns returns a shard's runs, in the order in which they start. A shard takes a stretch of
// the sweep seed by seed, so each gets a like mix of slow and fast runs, and few scenarios to build.
func (g Grid) Turns(s Shard) (turns []Turn) {
	from, to := 0, g.Size()
	if s.Valid() {
		from, to = (s.Part-1)*to/s.Of, s.Part*to/s.Of
	}
	policies := len(g.Policies)
	for i := from; i < to; i++ {
		policy, cell, run := i%policies, i/policies%g.cells(), i/policies/g.cells()
		turns = append(turns, Turn{cell*g.Runs + run, g.Policies[policy], (cell*policies+policy)*g.Runs + run})
	}
	return turns
}

// Arrange puts the results of all a sweep's turns in its order, and gives them their summaries.
// It leaves out those that are zero, as a run that did not finish is.
func (g Grid) Arrange(byTurn []Result) []Result {
	results := make([]Result, len(byTurn))
	for i, turn := range g.Turns(Shard{}) {
		results[turn.Place] = byTurn[i]
		results[turn.Place].group = turn.Place / g.Runs
	}
	results = slices.DeleteFunc(results, unfinished)
	for _, group := range Groups(results) {
		if len(group) > 1 {
			summary := Summarize(group)
			for i := range group {
				group[i].Summary = summary
			}
		}
	}
	return results
}

// PointOf returns the index in Points of an arranged result.
func (g Grid) PointOf(r Result) int { return r.group/len(g.Policies)*g.Runs + r.Run - 1 }

// Partial says in a sentence that results are only some of the sweep's, or is empty.
func (g Grid) Partial(results []Result) string {
	return when(len(results) < g.Size(), fmt.Sprintf("Partial results: the sweep stopped after %d of its %d runs.", len(results), g.Size()))
}

// Outline is what a report says of a sweep beside its results. It stands without the files that the sweep read.
type Outline struct {
	Grid
	Baseline  string   `json:"baseline,omitempty"`
	Warmup    int64    `json:"warmup"` // of the first point
	Requests  int64    `json:"requests"`
	Shift     int64    `json:"shift,omitempty"`
	Trace     string   `json:"trace,omitempty"`
	Workloads []string `json:"workloads,omitempty"`
	Objects   int      `json:"objects"`
	Segments  int      `json:"segments,omitempty"` // of all objects; 0 unless they have several
	Planned   bool     `json:"planned,omitempty"`  // a plan gave the caches' sizes
	// Topology is that of the first point.
	Topology topology.Topology `json:"topology"`
}

// Outline describes the sweep.
func (w *Sweep) Outline() *Outline {
	o, s := &w.Options, w.First
	outline := &Outline{
		Grid: o.grid(), Baseline: o.Baseline, Warmup: s.Warmup, Requests: o.Requests, Shift: o.Shift,
		Trace: asText(o.Trace), Objects: s.Distinct(), Planned: o.Plan != "", Topology: *s.unscaled(),
	}
	outline.Topology.Paths = nil
	for _, workload := range o.Workloads {
		outline.Workloads = append(outline.Workloads, workload.Name)
	}
	if s.Segmented() {
		outline.Segments = s.Contents
	}
	return outline
}

// Validate checks an outline that was read from a file, as far as drawing it relies on.
func (o *Outline) Validate() error {
	t := &o.Topology
	outside := func(node int) bool { return node < 0 || node >= len(t.Nodes) }
	switch size := float64(o.cells()) * float64(len(o.Policies)) * float64(o.Runs); {
	case size < 1 || size > MaxRuns:
		return fmt.Errorf("its sweep has %.0f runs", size)
	case len(t.Links) == 0,
		slices.ContainsFunc(t.Links, func(l topology.Link) bool { return outside(l.A) || outside(l.B) }),
		slices.ContainsFunc(t.Nodes, func(n topology.Node) bool { return n.Role < topology.Router || n.Role > topology.Producer }):
		return errors.New("its topology is not whole")
	}
	return nil
}
