package bench

import (
	"context"
	"errors"
	"runtime"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/measure/forwarder"
	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/pktgen"
)

// A rival starts a forwarder.
type baseline func(context.Context, *netlab.Namespace) (*forwarder.Forwarder, error)

func ndnd(binary string, threads int) baseline {
	return func(ctx context.Context, ns *netlab.Namespace) (*forwarder.Forwarder, error) {
		return forwarder.StartNDND(ctx, ns, forwarder.NDNDOptions{Binary: binary, Threads: threads, Capacity: 20000})
	}
}

// everyNDND has ndnd with 1, 2, 4 and 8 forwarding threads, as far as there are CPUs.
func everyNDND(binary string) (baselines []baseline) {
	for threads := 1; threads <= min(runtime.NumCPU(), 8); threads *= 2 {
		baselines = append(baselines, ndnd(binary, threads))
	}
	return baselines
}

func nfd(binary string) baseline {
	return func(ctx context.Context, ns *netlab.Namespace) (*forwarder.Forwarder, error) {
		n, err := forwarder.StartNFD(ctx, ns, forwarder.NFDOptions{Binary: binary})
		if err != nil {
			return nil, err
		}
		return n.Forwarder, nil
	}
}

// forwarder starts a rival in a site, with a route to a producer.
func (v variant) forwarder(ctx context.Context, s *site, start baseline) (transit, error) {
	t, err := s.transit(v, true)
	if err != nil {
		return t, err
	}
	f, err := start(ctx, s.node)
	if err != nil {
		return t, err
	}
	s.onClose(f.Close)
	return t, f.Route(ctx, v.prefix().String(), t.up.face(true).Remote)
}

// A load is transit.hitting or transit.missing.
type load func(transit, context.Context, variant) (subject, error)

// against has a node and a rival each answer the same generator, over UDP.
func (v variant) against(ctx context.Context, start baseline, under load, rounds, window int, add func(value, baseline pktgen.ConsumerStats)) error {
	return withSite(func(ours *site) error {
		return withSite(func(theirs *site) error {
			ourEnds, errOurs := v.router(ours, true)
			theirEnds, err := v.forwarder(ctx, theirs, start)
			if err := errors.Join(errOurs, err); err != nil {
				return err
			}
			node, errOurs := under(ourEnds, ctx, v)
			other, err := under(theirEnds, ctx, v)
			if err := errors.Join(errOurs, err); err != nil {
				return err
			}
			return compare(ctx, rounds, pktgen.ConsumerConfig{Window: window}, node, other, add)
		})
	})
}

// peer compares a node with each rival, and keeps the comparison with the fastest.
func (v variant) peer(name string, under load, baselines ...baseline) measurement {
	return measurement{[]string{name}, func(ctx context.Context, rounds int) ([]*series, error) {
		var best *series
		for _, start := range baselines {
			rates := &series{unit: unitRate}
			if err := v.against(ctx, start, under, rounds, pktgen.DefaultWindow, rates.addRates); err != nil {
				return nil, err
			}
			if best == nil || quantile(rates.baselines, 0.5) > quantile(best.baselines, 0.5) {
				best = rates
			}
		}
		return []*series{best}, nil
	}}
}

// latency has one request under way at a time.
func (v variant) latency(start baseline) measurement {
	return measurement{[]string{"rtt/p50", "rtt/p99"}, func(ctx context.Context, rounds int) ([]*series, error) {
		s := []*series{{unit: "ns"}, {unit: "ns"}}
		return s, v.against(ctx, start, transit.hitting, rounds, 1, func(value, baseline pktgen.ConsumerStats) {
			s[0].add(float64(value.RTT.P50), float64(baseline.RTT.P50))
			s[1].add(float64(value.RTT.P99), float64(baseline.RTT.P99))
		})
	}}
}

// slowdown compares a rival behind a front cache with the same alone, when no name is asked for twice.
func (v variant) slowdown(start baseline) measurement {
	return measurement{[]string{"front/uncacheable"}, func(ctx context.Context, rounds int) ([]*series, error) {
		rates := &series{unit: unitRate}
		return []*series{rates}, withSite(func(ours *site) error {
			return withSite(func(theirs *site) error {
				behind, errBehind := v.forwarder(ctx, ours, start)
				alone, err := v.forwarder(ctx, theirs, start)
				if err := errors.Join(errBehind, err); err != nil {
					return err
				}
				_, errStart := ours.start(agent.Config{
					Cache: agent.Cache{Policy: v.policy},
					Front: agent.Front{Interfaces: []string{behind.down.near.Name, behind.up.near.Name}},
				})
				value, errBehind := behind.missing(ctx, v)
				baseline, err := alone.missing(ctx, v)
				if err := errors.Join(errStart, errBehind, err); err != nil {
					return err
				}
				return compare(ctx, rounds, pktgen.ConsumerConfig{}, value, baseline, rates.addRates)
			})
		})
	}}
}
