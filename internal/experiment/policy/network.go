// Package policy holds the policies as the simulator runs them.
//
// A strategy routes requests and chooses which caches are offered the Data. A
// cache decides what to keep. compose.go and registry.go pair them under the names users give.
package policy

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/utilcache/utilcache/internal/base/ulc"
	"github.com/utilcache/utilcache/internal/experiment/result"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// Options are the policies' settings, under the names of their flags.
type Options struct {
	// Sets runs the kernel's policies on its store, and all policies on the routes that lab uses.
	Sets     bool
	Alpha    float64       // the weight of a new sample in w̄
	Beta     float64       // grd's decay, a second; 0 suits it to the run
	Interval time.Duration // lcu's, and budget-online's period; 0 suits it to the run
}

func (o Options) interval() float64 { return o.Interval.Seconds() }

// Defaults returns the agent's α.
func Defaults() Options {
	return Options{Alpha: ulc.DefaultAlpha}
}

// Validate reports a setting that is out of range.
func (o Options) Validate() error {
	switch {
	case !(o.Alpha > 0 && o.Alpha <= 1):
		return fmt.Errorf("--alpha takes a weight above 0 and at most 1, not %v", o.Alpha)
	case !(o.Beta >= 0) || math.IsInf(o.Beta, 0):
		return fmt.Errorf("--beta takes a rate above 0, not %v", o.Beta)
	case o.Interval < 0:
		return fmt.Errorf("--interval takes a time above 0, such as 1000s, not %v", o.Interval)
	}
	return nil
}

// strategy answers requests, and counts where.
type strategy interface {
	// serve returns which of the request's possible servers answered, in terms that outcome knows.
	serve(r *scenario.Request) (server int)
	outcome(r *scenario.Request, server int) scenario.Outcome
	// drain returns the counts since it was last called.
	drain() *result.Counts
	// reroute takes the world's costs and routes anew, just after a drain. The caches keep what they hold.
	reroute() error
}

// world is what the parts of one run share.
type world struct {
	*scenario.Scenario
	Options
	dense  bool // of its tables
	random *rand.Rand
	// now and memory are in seconds if the policy is timed, and otherwise in requests.
	now, memory float64
	contentCost uint64 // summed over the Data that producers sent
}

// Network is a scenario's caches under one policy.
type Network struct {
	Timed    bool // the policy needs to know when each request comes
	world    *world
	strategy strategy
}

// Build makes a network with empty caches. A planner shows its progress, unless that is nil.
func Build(ctx context.Context, s *scenario.Scenario, name string, o Options, progress *scenario.Progress) (*Network, error) {
	if err := cmp.Or(o.Validate(), Check(name, s.Options)); err != nil {
		return nil, err
	}
	if o.Sets {
		s, _ = s.OnTrees()
	}
	p, err := assign(s, name, o)
	if err == nil {
		s, err = prepare(ctx, s, name, progress)
	}
	if err != nil {
		return nil, err
	}
	w := &world{Scenario: s, Options: o, dense: dense(s), random: rand.New(rand.NewPCG(s.SeedFor(0), s.SeedFor(1)))}
	timed := p.seconds != nil && p.seconds(o) > 0
	if timed {
		w.memory = p.seconds(o)
	} else {
		// A policy looks back at most a quarter of the time between shifts, so that it can follow them.
		w.memory = max(min(p.share*float64(s.Warmup+s.Requests), s.SteadyFor()/4), 1)
	}
	st, err := p.build(w)
	if f, ok := st.(*foresight); ok {
		err = f.foresee(ctx)
	}
	return &Network{timed, w, st}, err
}

// Scenario returns the one that it runs, which has the policy's routes and plan.
func (n *Network) Scenario() *scenario.Scenario { return n.world.Scenario }

// Change moves a network that has just been drained on to the scenario that events have made of its own.
func (n *Network) Change(next *scenario.Scenario) error {
	n.world.Scenario = next
	return n.strategy.reroute()
}

// Serve answers a request, so many seconds after the first.
func (n *Network) Serve(r *scenario.Request, now float64) (server int) {
	if n.Timed {
		n.world.now = now
	} else if !r.More {
		n.world.now++
	}
	return n.strategy.serve(r)
}

// Follow is Serve for a caller that needs to know how the request fared.
func (n *Network) Follow(r *scenario.Request, now float64) scenario.Outcome {
	return n.strategy.outcome(r, n.Serve(r, now))
}

// Drain returns the counts since it was last called, less the time that they took.
func (n *Network) Drain() *result.Counts {
	counts := n.strategy.drain()
	counts.ContentCost, n.world.contentCost = n.world.contentCost, 0
	return counts
}
