package bench

import (
	"context"
	"errors"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/measure/forwarder"
	"github.com/utilcache/utilcache/pktgen"
)

// forwarder starts ndnd in a site, with a route to a producer.
func (v variant) forwarder(ctx context.Context, s *site, binary string) (transit, error) {
	t, err := s.transit(v, true)
	if err != nil {
		return t, err
	}
	ndnd, err := forwarder.StartNDND(ctx, s.node, forwarder.NDNDOptions{Binary: binary, Threads: 1, Capacity: 20000})
	if err != nil {
		return t, err
	}
	s.onClose(ndnd.Close)
	return t, ndnd.Route(ctx, v.prefix().String(), t.up.face(true).Remote)
}

// againstNDND has a node and ndnd each answer the same generator from their stores, over UDP.
func (v variant) againstNDND(ctx context.Context, binary string, rounds, window int, add func(value, baseline pktgen.ConsumerStats)) error {
	return withSite(func(ours *site) error {
		return withSite(func(theirs *site) error {
			node, errNode := v.router(ctx, ours, true)
			t, err := v.forwarder(ctx, theirs, binary)
			if err := errors.Join(errNode, err); err != nil {
				return err
			}
			workload, err := t.warm(ctx, v)
			if err != nil {
				return err
			}
			return compare(ctx, rounds, pktgen.ConsumerConfig{Window: window}, node, subject{t.consumer, workload, t.producer}, add)
		})
	})
}

func (v variant) peer(binary string) measurement {
	return measurement{[]string{"peer"}, func(ctx context.Context, rounds int) ([]*series, error) {
		hits := &series{unit: unitRate}
		return []*series{hits}, v.againstNDND(ctx, binary, rounds, pktgen.DefaultWindow, hits.addRates)
	}}
}

// latency has one request under way at a time.
func (v variant) latency(binary string) measurement {
	return measurement{[]string{"rtt/p50", "rtt/p99"}, func(ctx context.Context, rounds int) ([]*series, error) {
		s := []*series{{unit: "ns"}, {unit: "ns"}}
		return s, v.againstNDND(ctx, binary, rounds, 1, func(value, baseline pktgen.ConsumerStats) {
			s[0].add(float64(value.RTT.P50), float64(baseline.RTT.P50))
			s[1].add(float64(value.RTT.P99), float64(baseline.RTT.P99))
		})
	}}
}

// slowdown compares ndnd behind a front cache with ndnd alone, when no name is asked for twice.
func (v variant) slowdown(binary string) measurement {
	return measurement{[]string{"front/uncacheable"}, func(ctx context.Context, rounds int) ([]*series, error) {
		rates := &series{unit: unitRate}
		return []*series{rates}, withSite(func(ours *site) error {
			return withSite(func(theirs *site) error {
				behind, errBehind := v.forwarder(ctx, ours, binary)
				alone, err := v.forwarder(ctx, theirs, binary)
				if err := errors.Join(errBehind, err); err != nil {
					return err
				}
				if _, err := ours.start(agent.Config{
					Cache: agent.Cache{Policy: v.policy},
					Front: agent.Front{Interfaces: []string{behind.down.near.Name, behind.up.near.Name}},
				}); err != nil {
					return err
				}
				fresh := func(t transit) subject { return subject{port: t.consumer, workload: pktgen.Sequential(v.prefix(), 0)} }
				return compare(ctx, rounds, pktgen.ConsumerConfig{}, fresh(behind), fresh(alone), rates.addRates)
			})
		})
	}}
}
