// Package lab runs a scenario with real packets: a node for each router, on veth.
//
// All that it makes is held by descriptors alone, so the kernel removes it
// however the process ends.
package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"time"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/internal/experiment/topology"
	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/loader"
)

// Sizes past these are refused.
const (
	MaxRouters = 1000
	MaxWindow  = 128 // a veth queues 256 frames
)

// FastestXDP is the mode that carries the most requests on veth.
const FastestXDP = loader.Generic

// Options are the choices that a scenario leaves open.
type Options struct {
	// Window bounds the requests under way. 0 suits it to the caches.
	Window int
	XDP    loader.Mode // empty for the fastest
	// Inspect pins the nodes, so that other processes can read them.
	Inspect bool
	// Note tells the user what the figures do not show. It may be nil.
	Note func(format string, args ...any)
}

// Lab is a scenario's network, running one policy.
type Lab struct {
	scenario *scenario.Scenario
	policy   string
	options  Options

	network   network
	state     *netlab.BPFFS // nil unless Options.Inspect
	routers   []*router
	producers *producers
}

// Run runs a sweep, each run on a fresh network, and tells log how it goes.
// The last network stays up until done returns.
func Run(ctx context.Context, sweep *scenario.Sweep, o Options, log io.Writer, done func([]scenario.Result, *Lab) error) (err error) {
	if err := cmp.Or(checkSweep(sweep), loader.CheckPrivileges()); err != nil {
		return err
	}
	var last *Lab
	defer func() { err = errors.Join(err, last.Close()) }()
	results, err := sweep.Run(ctx, 1, func(ctx context.Context, s *scenario.Scenario, policy string) (_ scenario.Result, err error) {
		if err := last.Close(); err != nil {
			return scenario.Result{}, err
		}
		// Notes wait until the bar is gone.
		var notes strings.Builder
		defer func() { fmt.Fprint(log, notes.String()) }()
		o.Note = func(format string, args ...any) { fmt.Fprintf(&notes, "note: "+format+"\n", args...) }
		start := time.Now()
		if last, err = Start(ctx, s, policy, o); err != nil {
			return scenario.Result{}, err
		}
		fmt.Fprintf(log, "%s: %d nodes up in %.1f s\n", policy, len(s.Topology.Nodes), time.Since(start).Seconds())
		progress := scenario.StartProgress(log, s.Warmup+s.Requests)
		defer progress.Stop()
		return last.Measure(ctx, progress)
	})
	if err != nil {
		return err
	}
	return done(results, last)
}

// Start builds the network. If it fails, nothing is left.
func Start(ctx context.Context, s *scenario.Scenario, policy string, o Options) (*Lab, error) {
	if o.Note == nil {
		o.Note = func(string, ...any) {}
	}
	o.XDP = cmp.Or(o.XDP, FastestXDP)
	trees, diverted := s.OnTrees()
	if diverted > 0 {
		o.Note("a router has one route for a producer, so %d of %d paths end along another's", diverted, len(s.Consumers)*len(s.Producers))
	}
	l := &Lab{scenario: trees, policy: policy, options: o}
	if err := l.start(ctx); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

func (l *Lab) start(ctx context.Context) (err error) {
	t := l.scenario.Topology
	if l.routers, err = configureWithin(l.scenario, l.policy); err != nil {
		return err
	}
	if err := loader.CheckPrivileges(); err != nil {
		return err
	}
	if l.options.Inspect {
		if l.state, err = netlab.NewBPFFS(); err != nil {
			return err
		}
	}
	if err := l.network.build(ctx, t, l.options.XDP == loader.Native); err != nil {
		return err
	}
	if err := inParallel(ctx, len(l.routers), func(i int) error { return l.startRouter(l.routers[i]) }); err != nil {
		return err
	}
	l.producers, err = startProducers(l.network.producers, l.scenario)
	return err
}

// startRouter shrinks the node's tables to what the lab's traffic needs.
func (l *Lab) startRouter(r *router) error {
	cfg := r.config
	cfg.Cache.MaxData, cfg.Datapath.XDP = maxData, l.options.XDP
	cfg.Datapath.Pacing = "off" // every Interest whose Data is stored is to count as a hit
	if *cfg.Cache.Capacity > 0 {
		cfg.Datapath.Pending = 16 * MaxWindow // for the sample ring, which grows with it
	} else {
		cfg.Datapath.Pending, cfg.Estimator.Entries = 2*MaxWindow, 1
	}
	if l.options.XDP == loader.Native {
		for i := range cfg.Faces {
			cfg.Faces[i].XDPReach = "redirect" // true once the neighbours are up, before any packet
		}
	}
	err := l.network.homes[r.node].Do(func() (err error) {
		r.agent, err = agent.Start(cfg, agent.Options{StateDir: l.stateDir(r)})
		return err
	})
	if err != nil {
		return fmt.Errorf("router %q: %w", cfg.Name, err)
	}
	return nil
}

func (l *Lab) stateDir(r *router) string {
	if l.state == nil {
		return ""
	}
	return filepath.Join(l.state.Path(), strings.ReplaceAll(fileName(r.config.Name), ".", "%2E")) // bpffs takes no dots
}

// Place says how another process reaches a node while the lab is up.
type Place struct {
	Node      topology.Node
	Namespace string // a file for nsenter --net
	// StateDir is a router's, with Options.Inspect.
	StateDir string
	// Interfaces are a consumer's or a producer's.
	Interfaces []string
}

// Places returns one for each of the topology's nodes.
func (l *Lab) Places() []Place {
	t := l.scenario.Topology
	places := make([]Place, len(t.Nodes))
	for i, node := range t.Nodes {
		places[i] = Place{Node: node, Namespace: l.network.homes[i].Path()}
	}
	for _, r := range l.routers {
		places[r.node].StateDir = l.stateDir(r)
		for _, link := range r.links {
			if host := &places[t.Links[link].Across(r.node)]; host.Node.Role != topology.Router {
				host.Interfaces = append(host.Interfaces, interfaceName(link))
			}
		}
	}
	return places
}

// Close takes the network down, if there is one.
func (l *Lab) Close() (err error) {
	if l == nil {
		return nil
	}
	if l.producers != nil {
		err = l.producers.stop()
	}
	errs := make([]error, len(l.routers))
	_ = inParallel(context.Background(), len(l.routers), func(i int) error {
		if node := l.routers[i].agent; node != nil {
			errs[i] = node.Close() // one failure must not spare the others
		}
		return nil
	})
	if l.state != nil {
		err = errors.Join(err, l.state.Close())
	}
	l.producers, l.routers, l.state = nil, nil, nil
	return errors.Join(err, errors.Join(errs...), l.network.close())
}
