package lab

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/utilcache/utilcache/internal/base/vm"
	"github.com/utilcache/utilcache/internal/experiment/result"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/internal/experiment/topology"
	"github.com/utilcache/utilcache/loader"
)

// Burst asks for the warm-up, or after it for the measured requests up to the next event.
type Burst struct {
	From, To int64 // in measured requests, of which the warm-up's are below 0
	Window   int
}

// Sent is what the consumers saw of a burst.
type Sent struct {
	Lost, ULC uint64
	Elapsed   time.Duration
	Totals    *result.Totals // of all bursts; nil unless this is the last, and the requests were tallied
}

// Reading is what kernels and producers have counted so far.
type Reading struct {
	Served, Data []uint64 // as in result.Counts
	ContentCost  uint64
	// ULC is what consumers should have received: the cost of every link that
	// Data crossed into a router, and what it set out with.
	ULC           uint64
	Probed        uint64 // the ULC that reached routers for their probes, which consumers may have shared
	SamplesLost   uint64 // at caches
	XDPHits, Hits uint64
	Kernels       []string // their releases, each once
}

// Measure sends the scenario's requests, once. progress may be nil.
func (l *Lab) Measure(ctx context.Context, progress *scenario.Progress) (result.Result, error) {
	s, none := l.scenario, result.Result{}
	warmup, before, err := l.burst(ctx, -s.Warmup, 0, progress)
	if err != nil {
		return none, err
	}
	sent, counted, counts, alike := Sent{}, before, result.NewCounts(s), false
	for from := int64(0); from < s.Requests; from = s.NextEvent(from) {
		if err := l.followEvents(ctx, from); err != nil {
			return none, fmt.Errorf("after the event at %d: %w", from, err)
		}
		part, reading, err := l.burst(ctx, from, s.NextEvent(from), progress)
		if err != nil {
			return none, err
		}
		stretch := reading.since(counted)
		counts.Add(&result.Counts{Served: stretch.Served, Data: stretch.Data, ContentCost: stretch.ContentCost}, s, l.scenario)
		sent, counted = Sent{sent.Lost + part.Lost, sent.ULC + part.ULC, sent.Elapsed + part.Elapsed, part.Totals}, reading
		alike = alike || s.Tallied() && cachesAlike(l.scenario)
	}
	if counted.SamplesLost > 0 {
		l.options.Note("the agents fell behind and missed %d cost samples", counted.SamplesLost)
	}
	counted = counted.since(before)
	// The routers' counters and the consumers must agree on the cost, except for what probes fetched.
	// After any loss they need not, so the run is then kept unchecked, with a note.
	if warmup.Lost+sent.Lost > 0 {
		l.options.Note("lost %d requests in the warm-up and %d after it; the kernel counted a cost of %d, and consumers received %d",
			warmup.Lost, sent.Lost, counted.ULC, sent.ULC)
	} else if counted.ULC < sent.ULC || counted.ULC > sent.ULC+counted.Probed {
		return none, fmt.Errorf("the kernel counted a cost of %d, but consumers received a ULC of %d", counted.ULC, sent.ULC)
	}
	counts.Totals, counts.Lost, counts.Elapsed = sent.Totals, &sent.Lost, sent.Elapsed
	r, err := result.Of(ctx, s, l.policy, counts)
	r.RanOn(counted.Kernels, string(cmp.Or(l.options.Transport, Ethernet)), counted.XDPHits, counted.Hits-counted.XDPHits)
	if len(r.Series)+len(r.Workloads) > 0 && alike {
		l.options.Note("some caches have only free links between them, so the latency and hops of series and workloads count their hits at the nearest")
	}
	return r, err
}

// burst reads the counters once its last request has ended, when no packet is on its way.
func (l *Lab) burst(ctx context.Context, from, to int64, progress *scenario.Progress) (sent Sent, all Reading, err error) {
	b := Burst{from, to, cmp.Or(l.options.Window, windowFor(l.scenario))}
	if sent, err = l.machines[sender].send(ctx, b, progress); err != nil {
		return sent, all, err
	}
	readings := make([]Reading, len(l.machines))
	err = l.onEach(ctx, func(i int, m machine) (err error) {
		readings[i], err = m.count(ctx)
		return err
	})
	if err != nil {
		return sent, all, err
	}
	for _, other := range readings[1:] {
		readings[0].combine(other, func(a, b uint64) uint64 { return a + b })
	}
	return sent, readings[0], nil
}

func (r *Reading) since(earlier Reading) Reading {
	rest := *r
	rest.Served, rest.Data = slices.Clone(r.Served), slices.Clone(r.Data)
	rest.combine(earlier, func(a, b uint64) uint64 { return a - b })
	return rest
}

func (r *Reading) combine(other Reading, with func(a, b uint64) uint64) {
	for i, served := range other.Served {
		r.Served[i] = with(r.Served[i], served)
	}
	for i, data := range other.Data {
		r.Data[i] = with(r.Data[i], data)
	}
	r.Probed, r.XDPHits, r.Hits = with(r.Probed, other.Probed), with(r.XDPHits, other.XDPHits), with(r.Hits, other.Hits)
	r.Kernels = slices.Compact(slices.Sorted(slices.Values(append(r.Kernels, other.Kernels...))))
	r.ContentCost, r.ULC, r.SamplesLost = with(r.ContentCost, other.ContentCost), with(r.ULC, other.ULC), with(r.SamplesLost, other.SamplesLost)
}

// probeGrace lets the probes of the last hits come back before their cost is counted.
const probeGrace = 20 * time.Millisecond

func (s *site) send(ctx context.Context, b Burst, progress *scenario.Progress) (sent Sent, err error) {
	c := s.consumers
	if b.From == b.To { // no warm-up
		return sent, nil
	}
	if c.scenario, err = c.scenario.After(b.From); err != nil {
		return sent, err
	}
	if c.progress = progress; b.From == 0 {
		c.tally = result.NewTally(c.scenario)
	}
	if c.tally.Follow(c.scenario); c.tally != nil {
		c.follower = &follower{scenario: c.scenario, tally: c.tally, produced: s.producers.produced, underWay: map[int32]*flight{}}
	}
	stats, err := c.run(ctx, b.To-b.From, b.Window)
	if c.tally != nil {
		c.follower.settle(time.Now())
	}
	time.Sleep(probeGrace)
	if sent = (Sent{Lost: stats.Lost, ULC: stats.ULC, Elapsed: stats.Elapsed}); b.To == c.scenario.Requests {
		sent.Totals = c.tally.Totals()
	}
	return sent, err
}

func (s *site) count(context.Context) (Reading, error) {
	t := s.share.Topology
	r := Reading{Served: make([]uint64, len(t.Nodes)), Data: make([]uint64, len(t.Links)), Kernels: []string{vm.Release()}}
	if s.producers != nil {
		r.ContentCost = s.producers.contentCost.Load()
		r.ULC = r.ContentCost
	}
	for i, router := range s.routers {
		counters, err := s.agents[i].Node().Counters(len(router.Links))
		if err != nil {
			return r, fmt.Errorf("router %q: %w", router.Config.Name, err)
		}
		for i, face := range counters.Faces {
			link, received := router.Links[i], face.Total(loader.ReasonDelivered)
			r.Served[router.Node] += face.Total(loader.ReasonHit)
			r.Hits += face.Total(loader.ReasonHit)
			for _, count := range face.Packets {
				if count.Reason == loader.ReasonHit && count.Hook == "xdp" {
					r.XDPHits += count.Packets
				}
			}
			r.Data[link] += received
			r.ULC += face.CostPaid
			r.Probed += face.CostProbed
			switch neighbour := t.Links[link].Across(router.Node); t.Nodes[neighbour].Role {
			case topology.Consumer: // which has no counters of its own
				r.Data[link] += face.DataSent
			case topology.Producer:
				r.Served[neighbour] += received
			case topology.Router:
			}
			if *router.Config.Cache.Capacity > 0 {
				r.SamplesLost += face.SamplesLost
			}
		}
	}
	return r, nil
}
