// Package lab runs a scenario with real packets: a node for each router, on veth within
// a machine and on VXLAN between hosts.
//
// All that it makes is held by descriptors alone, so the kernel removes it
// however the process ends.
package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/utilcache/utilcache/internal/base/printable"
	"github.com/utilcache/utilcache/internal/experiment/result"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/internal/experiment/topology"
	"github.com/utilcache/utilcache/internal/node/attach"
	"github.com/utilcache/utilcache/internal/node/policyfile"
)

// Sizes past these are refused.
const (
	maxRouters = 1000 // on one machine
	MaxWindow  = 128  // a veth queues 256 frames
)

// FastestXDP is the mode that carries the most requests on veth.
const FastestXDP = attach.Generic

// Options are the choices that a scenario leaves open.
type Options struct {
	// Window bounds the requests under way. 0 suits it to the caches.
	Window    int
	Alpha     float64     // the weight of a new sample in w̄; 0 for the agent's
	XDP       attach.Mode // empty for the fastest
	Transport Transport   // empty for Ethernet
	// Files are the policies that are not built in, by name.
	Files map[string]*policyfile.Policy
	// Inspect pins the nodes, so that other processes can read them and Hold can reload them.
	Inspect bool
	// Hosts carry the network. With none, this machine does.
	Hosts *Hosts
	// Note tells the user what the figures do not show. It may be nil.
	Note func(format string, args ...any)
}

// A machine carries its share of one network at a time: a site here, or a remote on a host.
type machine interface {
	// check refuses a share that plainly would not fit.
	check(ctx context.Context, share *Share) error
	// build returns the places of the share's nodes. Whatever it returns, clear undoes it.
	build(ctx context.Context, share *Share, s *scenario.Scenario) (map[int]*Place, error)
	// send is for the first machine, which has the consumers.
	send(ctx context.Context, burst Burst, progress *scenario.Progress) (Sent, error)
	count(ctx context.Context) (Reading, error)
	// rewire gives the share's routers the faces and routes of these, and sets their links up or down.
	rewire(ctx context.Context, routers []*Router) error
	// hold gives the share's routers these configurations, and returns the places anew. A host has its own Operator.
	hold(ctx context.Context, configs [][]byte, operator Operator) (map[int]*Place, error)
	clear() error
}

// Lab is a scenario's network, running one policy.
type Lab struct {
	scenario *scenario.Scenario // as the events so far have made it
	policy   string
	options  Options

	machines []machine
	shares   []*Share // by machine
	places   []Place  // by node
}

// Run runs a sweep, each run on a fresh network, and tells log how it goes. The options are by variant.
// Done gets what result.Run returned, and the last network, which stays up until it returns and may be nil.
func Run(ctx context.Context, sweep *scenario.Sweep, options []Options, log io.Writer, done func([]result.Result, error, *Lab) error) (err error) {
	for i, v := range sweep.Variants {
		if err := checkVariant(ctx, v, sweep.Kept(), options[i]); err != nil {
			return err
		}
	}
	var last *Lab
	defer func() { err = errors.Join(err, last.Close()) }()
	results, err := result.Run(ctx, sweep, 1, func(ctx context.Context, s *scenario.Scenario, policy string) (_ result.Result, err error) {
		if err := last.Close(); err != nil {
			return result.Result{}, err
		}
		// Notes wait until the bar is gone.
		var notes strings.Builder
		defer func() { fmt.Fprint(log, notes.String()) }()
		o := options[s.Variant]
		o.Note = func(format string, args ...any) {
			fmt.Fprintln(&notes, "note:", printable.Line(fmt.Sprintf(format, args...)))
		}
		start := time.Now()
		if last, err = bringUp(ctx, s, policy, o); err != nil {
			return result.Result{}, err
		}
		fmt.Fprintf(log, "%s: %d nodes up in %.1f s%s\n", policy, len(s.Topology.Nodes), time.Since(start).Seconds(), last.spread())
		progress := scenario.StartProgress(log, s.Warmup+s.Requests, "requests")
		defer progress.Stop()
		return last.Measure(ctx, progress)
	})
	return done(results, err, last)
}

// bringUp builds the network. If it fails, nothing is left.
func bringUp(ctx context.Context, s *scenario.Scenario, policy string, o Options) (*Lab, error) {
	if o.Note == nil {
		o.Note = func(string, ...any) {}
	}
	s, diverted := s.OnTrees()
	if diverted > 0 {
		o.Note("a router has one route for a producer, so %d of %d paths end along another's", diverted, len(s.Consumers)*len(s.Producers))
	}
	l := divide(s, policy, o)
	if err := l.shareRouters(); err != nil {
		return nil, err
	}
	l.places = make([]Place, len(s.Topology.Nodes))
	err := l.onEach(ctx, func(i int, m machine) error { return l.place(m.build(ctx, l.shares[i], l.scenario)) })
	if err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

// shareRouters gives each share its routers, configured for the scenario as it stands.
func (l *Lab) shareRouters() error {
	routers, err := configure(l.scenario, l.policy, l.options)
	for _, share := range l.shares {
		share.Routers = slices.DeleteFunc(slices.Clone(routers), func(r *Router) bool { return share.Homes[r.Node] != share.Self })
	}
	return err
}

// place records where a machine has put its nodes, and passes its error on.
func (l *Lab) place(places map[int]*Place, err error) error {
	for node, place := range places {
		if l.places[node] = *place; place.Node.Role == topology.Producer {
			l.places[node].Prefix = l.scenario.Prefix(node).String()
		}
	}
	return err
}

func (l *Lab) onEach(ctx context.Context, do func(i int, m machine) error) error {
	return inParallel(ctx, len(l.machines), func(i int) error { return do(i, l.machines[i]) })
}

// spread says how a network lies on several hosts.
func (l *Lab) spread() string {
	if len(l.machines) < 2 {
		return ""
	}
	t, homes, crossing := l.scenario.Topology, l.shares[0].Homes, 0
	for _, link := range t.Links {
		if usable(t, link) && homes[link.A] != homes[link.B] {
			crossing++
		}
	}
	return fmt.Sprintf(" on %d hosts, with %d of %d links between them", len(l.machines), crossing, len(t.Links))
}

// Place says how another process reaches a node while the lab is up.
type Place struct {
	Node      topology.Node
	Host      string // empty for this machine
	Namespace string // a file for nsenter --net
	// StateDir is a router's, with Options.Inspect. After Hold, so is Config, the file that a reload reads.
	StateDir, Config string
	// Interfaces are a consumer's or a producer's. Over UDP, Routers are the face URIs at their other ends.
	Interfaces, Routers []string
	Prefix              string // that routes lead to a producer
}

// Places returns one for each of the topology's nodes.
func (l *Lab) Places() []Place { return l.places }

// Close takes the network down, if there is one.
func (l *Lab) Close() error {
	if l == nil {
		return nil
	}
	machines := l.machines
	l.machines = nil
	return closeAll(len(machines), func(i int) error { return machines[i].clear() })
}
