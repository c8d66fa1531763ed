package result

import (
	"errors"
	"fmt"
	"slices"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/internal/experiment/topology"
)

// Outline is what a report says of a sweep beside its results. It stands without the files that the sweep read.
type Outline struct {
	scenario.Grid
	Baseline  string   `json:"baseline,omitempty"`
	Warmup    int64    `json:"warmup"` // of the first point
	Requests  int64    `json:"requests"`
	Shift     int64    `json:"shift,omitempty"`
	Trace     string   `json:"trace,omitempty"`
	Workloads []string `json:"workloads,omitempty"`
	Objects   int      `json:"objects"`
	Segments  int      `json:"segments,omitempty"` // of all objects; 0 unless they have several
	Planned   bool     `json:"planned,omitempty"`  // a plan gave the caches' sizes
	Sizes     string   `json:"sizes,omitempty"`    // if they were drawn
	PerByte   bool     `json:"per_byte,omitempty"`
	// Parameters are by variant. All else here is of the first.
	Parameters []scenario.Parameters `json:"parameters,omitempty"`
	// Topology is that of the first point.
	Topology topology.Topology `json:"topology"`
}

// OutlineOf describes a sweep.
func OutlineOf(w *scenario.Sweep) *Outline {
	o, s := &w.Options, w.First
	outline := &Outline{
		Grid: o.Grid(), Baseline: o.Baseline, Warmup: s.Warmup, Requests: o.Requests, Shift: o.Shift,
		Trace: asText(o.Trace), Objects: s.Distinct(), Planned: o.Plan != "", PerByte: o.PerByte, Topology: *s.Unscaled(),
	}
	outline.Topology.Paths, outline.Topology.Notes = nil, w.Notes()
	for _, v := range w.Variants {
		outline.Parameters = append(outline.Parameters, v.Options.Parameters)
	}
	for _, workload := range o.Workloads {
		outline.Workloads = append(outline.Workloads, workload.Name)
	}
	if s.DrawsSizes() {
		outline.Sizes = o.Sizes.String()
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
	switch size := float64(o.Cells()) * float64(len(o.Policies)) * float64(o.Runs); {
	case size < 1 || size > scenario.MaxRuns || o.Variants() > scenario.MaxVariants:
		return fmt.Errorf("its sweep has %.0f runs", size)
	case len(t.Links) == 0,
		slices.ContainsFunc(t.Links, func(l topology.Link) bool { return outside(l.A) || outside(l.B) }),
		slices.ContainsFunc(t.Nodes, func(n topology.Node) bool { return n.Role < topology.Router || n.Role > topology.Producer }):
		return errors.New("its topology is not whole")
	}
	return nil
}

// Arrange puts the results of all a sweep's turns in its order, and gives them their summaries.
// It leaves out those that are zero, as a run that did not finish is.
func (o *Outline) Arrange(byTurn []Result) []Result {
	results := make([]Result, len(byTurn))
	for i, turn := range o.Turns(scenario.Shard{}) {
		results[turn.Index] = byTurn[i]
		results[turn.Index].group, results[turn.Index].variant = turn.Index/o.Runs, turn.Index/(o.Size()/o.Variants())
	}
	results = slices.DeleteFunc(results, unfinished)
	for _, group := range split(results) {
		if len(group) > 1 {
			summary := summarize(group)
			for i := range group {
				group[i].Summary = summary
			}
		}
	}
	return results
}

// PointOf returns the index in Points of an arranged result.
func (o *Outline) PointOf(r Result) int { return r.group/len(o.Policies)*o.Runs + r.Run - 1 }
