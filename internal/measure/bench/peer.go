package bench

import (
	"context"
	"errors"

	"github.com/utilcache/utilcache/internal/measure/forwarder"
	"github.com/utilcache/utilcache/pktgen"
)

// ndnd has room in its store for the names of hits.
func ndnd(binary string) forwarder.Program {
	return forwarder.NDNDOptions{Binary: binary, Threads: 1, Capacity: 20000}
}

// forwarder starts one in a site, with a route to a producer.
func (v variant) forwarder(ctx context.Context, s *site, program forwarder.Program) (transit, error) {
	t, err := s.transit(v, true)
	if err == nil {
		_, err = s.forwarder(ctx, program, v.prefix(), t.up)
	}
	return t, err
}

// A load is transit.hitting or transit.missing.
type load func(transit, context.Context, variant) (subject, error)

// against has a node and a forwarder each answer the same generator, over UDP.
// A node that is a front cache stands before a second such forwarder.
func (v variant) against(r *run, baseline forwarder.Program, under load, window int, add func(value, baseline pktgen.ConsumerStats)) (err error) {
	var ours transit
	if !v.front {
		ours, err = v.router(&r.site, true)
	} else if ours, err = v.forwarder(r.ctx, &r.site, baseline); err == nil {
		_, err = r.start(frontCache(v.policy, ours.down, ours.up))
	}
	other := new(site)
	r.onClose(other.close)
	theirs, errTheirs := v.forwarder(r.ctx, other, baseline)
	if err := errors.Join(err, errTheirs); err != nil {
		return err
	}
	node, err := under(ours, r.ctx, v)
	alone, errTheirs := under(theirs, r.ctx, v)
	if err := errors.Join(err, errTheirs); err != nil {
		return err
	}
	return r.compare(pktgen.ConsumerConfig{Window: window}, node, alone, add)
}

// peer compares rates. The generator shares a core with the kernel's work, so it bounds the node's.
func (v variant) peer(name string, under load, baseline forwarder.Program) measurement {
	return measurement{cases(unitRate, name), func(r *run) error {
		return v.against(r, baseline, under, pktgen.DefaultWindow, r.cases[0].addRates)
	}}
}

// latency has one request under way at a time.
func (v variant) latency(baseline forwarder.Program) measurement {
	return measurement{cases("ns", "rtt/p50", "rtt/p99"), func(r *run) error {
		return v.against(r, baseline, transit.hitting, 1, func(value, baseline pktgen.ConsumerStats) {
			r.cases[0].add(float64(value.RTT.P50), float64(baseline.RTT.P50))
			r.cases[1].add(float64(value.RTT.P99), float64(baseline.RTT.P99))
		})
	}}
}
