package linerate

import (
	"context"
	"fmt"
	"slices"

	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

// warm fetches the contents through the node, and returns those that it then
// answers itself, which is with a ULC of 0.
func (o Options) warm(ctx context.Context) ([]ndn.Name, error) {
	// A policy that tosses a coin needs several passes.
	const passes, group = 16, 8
	names := make([]ndn.Name, o.Contents)
	for id := range names {
		names[id] = pktgen.AppendID(slices.Clone(o.Prefix), uint64(id))
	}
	// One request on each port, so that a missing face is found at once.
	if _, err := o.fetch(ctx, o.Ports, names, len(o.Ports)); err != nil {
		return nil, err
	}
	for range passes {
		if hits, err := o.fetch(ctx, o.Ports, names, len(names)); err != nil || hits {
			return names, err
		}
	}
	// Some may never stay together, as when they fall in one set. Asking for
	// those evicts others, so sift until all that are left hit.
	for hits := false; !hits; {
		var held []ndn.Name
		for some := range slices.Chunk(names, group) {
			if hits, err := o.fetch(ctx, o.Ports, some, len(some)); err != nil {
				return nil, err
			} else if hits {
				held = append(held, some...)
			}
		}
		if 2*len(held) < o.Contents {
			return nil, fmt.Errorf("the node keeps under half of %d contents; lower --contents, or raise its capacity or max_data", o.Contents)
		}
		hits, names = len(held) == len(names), held
	}
	return names, nil
}

// fetch makes count requests gently, and reports whether all were hits.
func (o Options) fetch(ctx context.Context, ports []pktgen.Port, names []ndn.Name, count int) (hits bool, err error) {
	stats, err := o.consume(ctx, ports, names, pktgen.ConsumerConfig{Count: uint64(count), Window: 8})
	if err == nil && stats.Satisfied < stats.Sent {
		err = fmt.Errorf("%d of %d requests got no Data; the node needs a face for each of this end's addresses and ports, and a route for %s to a producer",
			stats.Sent-stats.Satisfied, stats.Sent, o.Prefix)
	}
	return stats.ULC == 0, err
}

// bitsPerHit is the mean room that a hit takes on the line, in the busier direction.
func (o Options) bitsPerHit(ctx context.Context, names []ndn.Name) (float64, error) {
	if err := o.settle(ctx); err != nil {
		return 0, err
	}
	meters, ports := make([]meter, len(o.Ports)), make([]pktgen.Port, len(o.Ports))
	for i, port := range o.Ports {
		meters[i] = meter{Port: port, line: o.Line}
		ports[i] = &meters[i]
	}
	_, err := o.fetch(ctx, ports, names, len(names))
	var out, in int
	for _, m := range meters {
		out, in = out+m.out, in+m.in
	}
	return 8 * float64(max(out, in)) / float64(len(names)), err
}
