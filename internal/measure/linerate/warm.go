package linerate

import (
	"context"
	"fmt"
	"slices"

	"github.com/utilcache/utilcache/internal/measure/traffic"
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

// warm fetches the contents through the node, and returns those that it then
// answers itself, which is with a ULC of 0.
func (o Options) warm(ctx context.Context) ([]ndn.Name, error) {
	// One request on each port, so that a missing face is found at once.
	if _, err := o.fetch(ctx, o.Ports, slices.Repeat([]ndn.Name{pktgen.AppendID(slices.Clone(o.Prefix), 0)}, len(o.Ports))); err != nil {
		return nil, err
	}
	names, err := traffic.Warm(o.Prefix, o.Contents, func(some []ndn.Name) (bool, error) { return o.fetch(ctx, o.Ports, some) })
	if err == nil && 2*len(names) < o.Contents {
		err = fmt.Errorf("the node keeps under half of %d contents; lower --contents, or raise its capacity or max_data", o.Contents)
	}
	return names, err
}

// fetch asks gently for each name, and reports whether all were hits.
func (o Options) fetch(ctx context.Context, ports []pktgen.Port, names []ndn.Name) (hits bool, err error) {
	stats, err := o.consume(ctx, ports, names, pktgen.ConsumerConfig{Count: uint64(len(names)), Window: 8})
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
	_, err := o.fetch(ctx, ports, names)
	var out, in int
	for _, m := range meters {
		out, in = out+m.out, in+m.in
	}
	return 8 * float64(max(out, in)) / float64(len(names)), err
}
