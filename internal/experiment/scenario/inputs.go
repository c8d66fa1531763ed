package scenario

import (
	"context"
	"encoding/json"
	"fmt"
	"io"

	"github.com/cespare/xxhash/v2"

	"github.com/utilcache/utilcache/internal/experiment/topology"
)

// Digests returns, by flag, a hash of what the sweep read, so that a file which changed
// under one name is noticed. Topologies and plans count as they were understood.
func (w *Sweep) Digests(ctx context.Context) (map[string]string, error) {
	network := *w.base
	network.Notes = nil
	digests, hash := map[string]string{}, xxhash.New()
	finish := func(flag string) {
		digests[flag] = fmt.Sprintf("%016x", hash.Sum64())
		hash.Reset()
	}
	if err := json.NewEncoder(hash).Encode(network); err != nil {
		return nil, err
	}
	finish("topology")
	if w.plan != nil {
		for _, node := range w.plan.Nodes {
			fmt.Fprintf(hash, "%q %d %q\n", node.ID, node.Capacity, node.Contents)
		}
		finish("plan")
	}
	if w.trace != nil {
		if err := w.CopyTrace(ctx, hash); err != nil {
			return nil, err
		}
		finish("trace")
	}
	return digests, nil
}

// CopyTrace writes the bytes of the trace's file, as the sweep's runs read it.
func (w *Sweep) CopyTrace(ctx context.Context, to io.Writer) error { return w.trace.Copy(ctx, to) }

// Recipe is a scenario as plain data, from which another machine draws the same requests.
type Recipe struct {
	Options  Options
	Point    Point
	Topology *topology.Topology
}

// Recipe leaves out the cache ratio, as a Rebuilder does the plan: the topology has the sizes that they gave.
func (s *Scenario) Recipe() Recipe {
	r := Recipe{*s.Options, s.Point, s.Unscaled()}
	r.Point.CacheRatio = 0
	return r
}

// Rebuilder builds the recipes of one sweep, and scans their trace only once.
type Rebuilder struct {
	// Trace is the path of this machine's copy, if the sweep has one.
	Trace string
	sweep Sweep
}

// Build makes the scenario again.
func (b *Rebuilder) Build(ctx context.Context, r Recipe) (_ *Scenario, err error) {
	w := &b.sweep
	w.Options, w.base = r.Options, r.Topology
	w.Options.Seed, w.Options.Trace = r.Point.Seed, b.Trace
	if b.Trace != "" && w.trace == nil {
		if w.trace, err = scanTrace(ctx, &w.Options); err != nil {
			return nil, err
		}
	}
	return w.build(r.Point)
}
