package scenario

import (
	"cmp"
	"context"
	"sync"
)

// Outcome is how one segment was fetched.
type Outcome struct {
	Hit, Lost bool
	Hops      int
	Delay     float64 // one way, in ms
	Cost      uint64  // of the links alone
	ProbeCost uint64  // of the Data that came for a probe, for which nobody waited
}

// Along returns the outcome of Data that crossed some links.
func (s *Scenario) Along(links []int, hit bool) Outcome {
	o := Outcome{Hit: hit, Hops: len(links)}
	for _, i := range links {
		link := &s.Topology.Links[i]
		o.Delay += link.Delay
		o.Cost += uint64(link.Cost)
	}
	return o
}

// Tallied reports whether the results need the Outcome of each request, which costs time.
func (s *Scenario) Tallied() bool {
	return s.ByBytes() || s.Options.Every > 0 || len(s.Options.Workloads) > 0
}

// ByBytes reports whether the results have a byte hit ratio.
func (s *Scenario) ByBytes() bool { return s.Segmented() || s.Sizes() != nil || s.Options.Segments > 0 }

// uncached is worked out once for all policies.
type uncached struct {
	once     sync.Once
	cost     float64
	segments uint64
	err      error
}

// Uncached returns the mean link cost with no caches, and the segments that the measured requests
// ask for. The first call goes through the requests.
func (s *Scenario) Uncached(ctx context.Context) (cost float64, segments uint64, err error) {
	u := s.uncached
	u.once.Do(func() {
		now, measured := s, int64(0)
		err := s.Each(ctx, s.Warmup, func(batch []Request) {
			if now, u.err = now.After(measured); u.err != nil {
				return
			}
			var cost uint64
			for _, r := range batch {
				cost += now.PathCost(&r) + s.OriginCost(r.Content)
			}
			u.cost, u.segments, measured = u.cost+float64(cost), u.segments+uint64(len(batch)), measured+int64(s.Ended(batch))
		})
		u.err = cmp.Or(err, u.err)
	})
	return u.cost / float64(u.segments) / s.CostScale, u.segments, u.err
}
