// Package sim runs a scenario flow by flow: each request is answered before the
// next begins, and no packet is built.
//
// A strategy routes requests and chooses which caches are offered the Data. A
// cache decides what to keep. policies.go pairs them under the names users give.
package sim

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"time"

	"github.com/utilcache/utilcache/internal/base/ulc"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// Options are the policies' settings, under the names of their flags.
type Options struct {
	// Sets runs the kernel's policies on its store, and all policies on the routes that lab uses.
	Sets     bool
	Alpha    float64       // the weight of a new sample in w̄
	Beta     float64       // grd's decay, a second
	Interval time.Duration // lcu's
}

// Defaults returns the agent's α, and the β and interval of the papers.
func Defaults() Options {
	return Options{Alpha: ulc.DefaultAlpha, Beta: 1, Interval: 1000 * time.Second}
}

// Validate reports a setting that is out of range.
func (o Options) Validate() error {
	switch {
	case !(o.Alpha > 0 && o.Alpha <= 1):
		return fmt.Errorf("--alpha takes a weight above 0 and at most 1, not %v", o.Alpha)
	case !(o.Beta > 0) || math.IsInf(o.Beta, 0):
		return fmt.Errorf("--beta takes a rate above 0, not %v", o.Beta)
	case o.Interval <= 0:
		return fmt.Errorf("--interval takes a time above 0, such as 1000s, not %v", o.Interval)
	}
	return nil
}

// strategy answers requests, and counts where.
type strategy interface {
	serve(r *scenario.Request)
	// drain returns the counts since it was last called. Run fills in ContentCost and Elapsed.
	drain() *scenario.Counts
}

// world is what the parts of one run share.
type world struct {
	*scenario.Scenario
	Options
	caches      int // nodes that have one
	random      *rand.Rand
	now         float64 // seconds since the first request, if the policy is timed
	contentCost uint64  // summed over the Data that producers sent
}

// Run simulates one policy. progress may be nil.
func Run(ctx context.Context, s *scenario.Scenario, name string, o Options, progress *scenario.Progress) (scenario.Result, error) {
	if err := o.Validate(); err != nil {
		return scenario.Result{}, err
	}
	if o.Sets {
		s, _ = s.OnTrees()
	}
	s, p, err := prepare(ctx, s, name)
	if err != nil {
		return scenario.Result{}, err
	}
	w := &world{Scenario: s, Options: o, random: rand.New(rand.NewPCG(s.SeedFor(0), s.SeedFor(1)))}
	for _, node := range s.Topology.Nodes {
		w.caches += min(node.Cache, 1)
	}
	st, err := p.build(w)
	if err != nil {
		return scenario.Result{}, err
	}
	stream := s.Stream()
	if p.timed {
		stream = s.TimedStream()
	}
	defer stream.Close()
	counts, err := w.feed(ctx, stream, st, progress)
	if err != nil {
		return scenario.Result{}, err
	}
	return s.Result(ctx, name, counts)
}

// feed gives a strategy every request, and returns the counts of the measured ones.
func (w *world) feed(ctx context.Context, stream *scenario.Stream, st strategy, progress *scenario.Progress) (*scenario.Counts, error) {
	var measuredFrom time.Time
	var first float64
	buf := make([]scenario.Request, 1024)
	for begun := false; ctx.Err() == nil; begun = true {
		if measuredFrom.IsZero() && stream.Measuring() {
			st.drain()
			w.contentCost, measuredFrom = 0, time.Now()
		}
		batch, err := stream.Read(buf)
		if errors.Is(err, io.EOF) {
			elapsed, counts := time.Since(measuredFrom), st.drain()
			counts.ContentCost, counts.Elapsed = w.contentCost, elapsed
			return counts, nil
		} else if err != nil {
			return nil, err
		}
		if !begun {
			first = batch[0].Time
		}
		for i := range batch {
			w.now = batch[i].Time - first
			st.serve(&batch[i])
		}
		progress.Add(len(batch))
	}
	return nil, ctx.Err()
}

// originCost is the ULC with which a content leaves its producer.
func (w *world) originCost(content int32) uint64 {
	if w.ContentCost == nil {
		return 0
	}
	return uint64(w.ContentCost[content])
}

// room is a node's slots, less those that the catalogue could never fill.
func (w *world) room(node int) int { return min(w.Topology.Nodes[node].Cache, w.Contents) }
