package scenario

import (
	"context"
	"encoding/json"
	"fmt"
	"io"

	"github.com/cespare/xxhash/v2"

	"github.com/utilcache/utilcache/internal/base/planfile"
	"github.com/utilcache/utilcache/internal/experiment/topology"
	"github.com/utilcache/utilcache/internal/experiment/trace"
)

// inputs lets variants share what they read alike.
type inputs struct {
	topologies memo[*topology.Topology]
	plans      memo[*planfile.Plan]
	traces     memo[*trace.Trace]
}

type memo[T any] map[string]T

func (m *memo[T]) get(key string, read func() (T, error)) (value T, err error) {
	if value, known := (*m)[key]; known {
		return value, nil
	} else if *m == nil {
		*m = memo[T]{}
	}
	if value, err = read(); err == nil {
		(*m)[key] = value
	}
	return value, err
}

// Digests returns, by flag, a hash of what the sweep read, so that a file which changed
// under one name is noticed. Topologies and plans count as they were understood.
func (w *Sweep) Digests(ctx context.Context) (map[string]string, error) {
	digests, hash, hashed := map[string]string{}, xxhash.New(), map[*trace.Trace]bool{nil: true}
	finish := func(flag string) {
		fmt.Fprint(hash, digests[flag]) // of the variants before
		digests[flag] = fmt.Sprintf("%016x", hash.Sum64())
		hash.Reset()
	}
	for _, v := range w.Variants {
		network := *v.base
		network.Notes = nil
		if err := json.NewEncoder(hash).Encode(network); err != nil {
			return nil, err
		}
		finish("topology")
		if v.plan != nil {
			for _, node := range v.plan.Nodes {
				fmt.Fprintf(hash, "%q %d %q\n", node.ID, node.Capacity, node.Contents)
			}
			finish("plan")
		}
		if !hashed[v.trace] {
			if err := v.CopyTrace(ctx, hash); err != nil {
				return nil, err
			}
			hashed[v.trace] = true
			finish("trace")
		}
	}
	return digests, nil
}

// CopyTrace writes the bytes of the trace's file, as the runs read it.
func (w *Variant) CopyTrace(ctx context.Context, to io.Writer) error { return w.trace.Copy(ctx, to) }

// Recipe is a scenario as plain data, from which another machine draws the same requests.
type Recipe struct {
	Options  Options
	Point    Point
	Topology *topology.Topology
}

// Recipe leaves out the cache ratio, as a Rebuilder does the plan: the topology has the sizes that they gave.
func (s *Scenario) Recipe() Recipe {
	r := Recipe{*s.Options, s.Point, s.Unscaled()}
	r.Point.CacheRatio, r.Options.CacheSlots = 0, 0
	return r
}

// Rebuilder builds the recipes of one sweep, and scans their trace only once.
type Rebuilder struct {
	// Trace is the path of this machine's copy, if the sweep has one.
	Trace string
	files inputs
}

// Build makes the scenario again.
func (b *Rebuilder) Build(ctx context.Context, r Recipe) (*Scenario, error) {
	w := &Variant{Options: r.Options, base: r.Topology}
	w.Options.Seed, w.Options.Trace = r.Point.Seed, b.Trace
	if err := w.settleCounts(ctx, &b.files); err != nil {
		return nil, err
	}
	return w.build(r.Point)
}
