package linerate

import (
	"context"
	"fmt"
	"slices"

	"github.com/utilcache/utilcache/internal/measure/traffic"
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

// A fetch has a few tries, so that one lost packet does not end hours of trials. A switch or the
// far NIC may also pass nothing for a moment after this end has its carrier.
const fetchTries = 3

// probe sends one request on each port, and learns or checks the size of the producer's Data. The names are new, so
// that no Data of an earlier size answers them, and none of a wrong size is stored under those that are measured.
func (o Options) probe(ctx context.Context, m mix) (mix, error) {
	asked := m
	asked.exact = false
	sample := o.AnyContent && !m.exact // another producer may have only the numbered contents
	if sample {
		asked = asked.only([]ndn.Name{pktgen.AppendID(slices.Clone(m.prefix), 0)})
	}
	stats, err := o.fetch(ctx, o.Ports.All, asked, len(o.Ports.All), fetchTries)
	if err != nil {
		return m, err
	}
	size := int(stats.Bytes / stats.Data)
	if m.exact && size != m.size {
		return m, fmt.Errorf("asked for %d bytes of content and got %d; --sizes needs this version's pktgen produce, with no --size", m.size, size)
	}
	if !sample && stats.Upstream == 0 {
		o.Logger.Warn("a miss came with no ULC, so misses will pass for hits; give the node's upstream face a cost")
	}
	m.size, m.exact = size, !sample
	return m, nil
}

// drain waits for the queues that an overload left, which would make the next trial fail too. Those of
// the producer show nothing on the face, since their Interests have expired, so a miss goes through them.
func (o Options) drain(ctx context.Context, m mix) error {
	const tries = 30
	if m.hitRatio < 1 {
		m.hitRatio = 0
	}
	if _, err := o.fetch(ctx, o.Ports.All, m, len(o.Ports.All), tries); err != nil {
		return fmt.Errorf("after a trial with loss: %w", err)
	}
	return nil
}

// warm fetches the contents through the node, and returns those that it then
// answers itself, which is with a ULC of 0.
func (o Options) warm(ctx context.Context, m mix) ([]ndn.Name, error) {
	names, err := traffic.Warm(m.prefix, o.Contents, func(some []ndn.Name) (bool, error) {
		stats, err := o.fetch(ctx, o.Ports.All, m.only(some), len(some), fetchTries)
		return stats.Upstream == 0, err
	})
	if err == nil && 2*len(names) < o.Contents {
		err = fmt.Errorf("the node keeps under half of %d contents; lower --contents, or raise its capacity or max_data", o.Contents)
	}
	return names, err
}

// fetch makes count requests gently, and starts over until all are answered.
func (o Options) fetch(ctx context.Context, ports []pktgen.Port, m mix, count, tries int) (stats pktgen.ConsumerStats, err error) {
	for range tries {
		stats, err = o.consume(ctx, ports, m, pktgen.ConsumerConfig{Count: uint64(count), Window: 8})
		if err != nil || stats.Satisfied == stats.Sent {
			return stats, err
		}
	}
	return stats, fmt.Errorf("%d of %d requests got no Data; the node needs a face for each of this end's addresses and ports, and a route for %s to a producer",
		stats.Sent-stats.Satisfied, stats.Sent, m.prefix)
}

// consume runs the mix, and checks what comes back.
func (o Options) consume(ctx context.Context, ports []pktgen.Port, m mix, config pktgen.ConsumerConfig) (pktgen.ConsumerStats, error) {
	if err := AwaitCarrier(ctx, o.Interface); err != nil {
		return pktgen.ConsumerStats{}, err
	}
	config.Workload, config.Timeout, config.AnyContent = m.workload(), lifetime, o.AnyContent
	stats, err := pktgen.ConsumeAll(ctx, ports, o.Ports.CPUs, config)
	switch {
	case err != nil:
	case stats.Corrupt > 0:
		err = fmt.Errorf("%d requests got the wrong content; if the producer is not pktgen, use --any-content", stats.Corrupt)
	case m.exact && stats.Bytes != stats.Data*uint64(m.size):
		err = fmt.Errorf("replies have %.6g bytes of content, where the producer's now have %d; run \"utilcache cache erase %s\" on the node",
			float64(stats.Bytes)/float64(stats.Data), m.size, m.prefix)
	}
	return stats, err
}

// bitsPerRequest is the mean room that a request takes on the line, in the busier direction.
func (o Options) bitsPerRequest(ctx context.Context, m mix) (float64, error) {
	if err := o.settle(ctx); err != nil {
		return 0, err
	}
	meters, ports := make([]meter, len(o.Ports.All)), make([]pktgen.Port, len(o.Ports.All))
	for i, port := range o.Ports.All {
		meters[i] = meter{Port: port, line: o.Line}
		ports[i] = &meters[i]
	}
	count := max(len(m.held), fewestRequests)
	for try := 1; ; try++ {
		_, err := o.fetch(ctx, ports, m, count, 1)
		var out, in int
		for i := range meters {
			out, in = out+meters[i].out, in+meters[i].in
			meters[i].out, meters[i].in = 0, 0
		}
		if err == nil || try == fetchTries {
			return 8 * float64(max(out, in)) / float64(count), err
		}
	}
}
