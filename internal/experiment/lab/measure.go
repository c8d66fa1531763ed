package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/internal/experiment/topology"
	"github.com/utilcache/utilcache/loader"
)

// reading is what the kernel and the producers have counted so far.
type reading struct {
	*scenario.Counts
	// ulc is what consumers should have received: the cost of every link that
	// Data crossed into a router, and what it set out with.
	ulc         uint64
	samplesLost uint64 // at caches
}

// Measure sends the scenario's requests, once. progress may be nil.
func (l *Lab) Measure(ctx context.Context, progress *scenario.Progress) (_ scenario.Result, err error) {
	s, none := l.scenario, scenario.Result{}
	port, err := openPort(l.network.consumers)
	if err != nil {
		return none, err
	}
	c := &consumers{
		port: port, scenario: s, hostIfindex: l.network.hostIfindex,
		stream: s.Stream(), progress: progress, buffer: make([]scenario.Request, 1024),
	}
	defer func() { err = errors.Join(err, c.stream.Close(), port.Close()) }()

	window := cmp.Or(l.options.Window, windowFor(s))
	warmup, err := c.run(ctx, s.Warmup, window)
	if err != nil {
		return none, err
	}
	before, err := l.read()
	if err != nil {
		return none, err
	}
	tally := s.NewTally()
	if tally != nil {
		c.follower = &follower{scenario: s, tally: tally, produced: l.producers.produced, underWay: map[int32]*flight{}}
	}
	stats, err := c.run(ctx, s.Requests, window)
	if err != nil {
		return none, err
	}
	if tally != nil {
		c.follower.settle(time.Now())
	}
	counted, err := l.read()
	if err != nil {
		return none, err
	}
	if counted.samplesLost > 0 {
		l.options.Note("the agents fell behind and missed %d cost samples", counted.samplesLost)
	}
	counted.subtract(before)
	counted.Lost, counted.Elapsed, counted.Tally = &stats.Lost, stats.Elapsed, tally
	if warmup.Lost+stats.Lost > 0 {
		l.options.Note("lost %d requests in the warm-up and %d after it; the kernel counted a cost of %d, and consumers received %d",
			warmup.Lost, stats.Lost, counted.ulc, stats.ULC)
	} else if counted.ulc != stats.ULC {
		return none, fmt.Errorf("the kernel counted a cost of %d, but consumers received a ULC of %d", counted.ulc, stats.ULC)
	}
	result, err := s.Result(ctx, l.policy, counted.Counts)
	if len(result.Series)+len(result.Workloads) > 0 && cachesAlike(s) {
		l.options.Note("some caches have only free links between them, so the latency and hops of series and workloads count their hits at the nearest")
	}
	return result, err
}

func (l *Lab) read() (reading, error) {
	t := l.scenario.Topology
	r := reading{Counts: l.scenario.NewCounts()}
	r.ContentCost = l.producers.contentCost.Load()
	r.ulc = r.ContentCost
	for _, router := range l.routers {
		counters, err := router.agent.Node().Counters(len(router.links))
		if err != nil {
			return r, fmt.Errorf("router %q: %w", router.config.Name, err)
		}
		for i, face := range counters.Faces {
			link, received := router.links[i], face.Total(loader.ReasonDelivered)
			r.Served[router.node] += face.Total(loader.ReasonHit)
			r.Data[link] += received
			r.ulc += face.CostPaid
			switch neighbour := t.Links[link].Across(router.node); t.Nodes[neighbour].Role {
			case topology.Consumer: // which has no counters of its own
				r.Data[link] += face.DataSent
			case topology.Producer:
				r.Served[neighbour] += received
			case topology.Router:
			}
			if *router.config.Cache.Capacity > 0 {
				r.samplesLost += face.SamplesLost
			}
		}
	}
	return r, nil
}

func (r *reading) subtract(earlier reading) {
	for i, served := range earlier.Served {
		r.Served[i] -= served
	}
	for i, data := range earlier.Data {
		r.Data[i] -= data
	}
	r.ContentCost -= earlier.ContentCost
	r.ulc -= earlier.ulc
}
