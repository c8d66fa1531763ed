package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/base/faceuri"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/internal/experiment/topology"
	"github.com/utilcache/utilcache/internal/netlab"
)

// site is a share of a network, built on the machine that this process runs on.
type site struct {
	share   *Share
	network network
	state   *netlab.FS     // nil unless Share.Inspect
	routers []*Router      // as they are configured now
	agents  []*agent.Agent // as routers
	// Only the sender has these.
	consumers *consumers
	producers *producers
	held      *held // nil until hold
}

func (*site) check(_ context.Context, share *Share) error {
	return cmp.Or(checkRoom(share), checkPrivileges())
}

func (s *site) build(ctx context.Context, share *Share, requests *scenario.Scenario) (_ map[int]*Place, err error) {
	if err := s.check(ctx, share); err != nil {
		return nil, err
	}
	s.share, s.routers, s.agents = share, share.Routers, make([]*agent.Agent, len(share.Routers))
	if share.Inspect {
		if s.state, err = netlab.NewBPFFS(); err != nil {
			return nil, err
		}
	}
	if err := s.network.build(ctx, share); err != nil {
		return nil, err
	}
	if err := s.onRouters(ctx, s.startRouter); err != nil {
		return nil, err
	}
	if share.Self == sender {
		if s.producers, err = startProducers(&s.network, requests); err != nil {
			return nil, err
		}
		if s.consumers, err = openConsumers(&s.network, requests); err != nil {
			return nil, err
		}
	}
	return s.places(), nil
}

func (s *site) onRouters(ctx context.Context, do func(i int, r *Router) error) error {
	return inParallel(ctx, len(s.routers), func(i int) error {
		if err := do(i, s.routers[i]); err != nil {
			return fmt.Errorf("router %q: %w", s.routers[i].Config.Name, err)
		}
		return nil
	})
}

// startRouter shrinks the node's tables to what the lab's traffic needs.
func (s *site) startRouter(i int, r *Router) error {
	cfg := inLab(r.Config, s.share.XDP)
	cfg.Cache.MaxData = r.MaxData
	cfg.Datapath.Pacing = "off" // every Interest whose Data is stored is to count as a hit
	if *cfg.Cache.Capacity > 0 {
		cfg.Datapath.Pending = 16 * MaxWindow // for the sample ring, which grows with it
	} else {
		cfg.Datapath.Pending, cfg.Estimator.Entries = 2*MaxWindow, 1
	}
	if len(cfg.Routes) == 0 && len(s.share.Topology.Events) > 0 {
		// A node that is loaded with no route cannot be given one while it runs.
		cfg.Routes = []agent.Route{{Prefix: "/standby", Face: cfg.Faces[0].Name}}
	}
	return s.network.homes[r.Node].Do(func() (err error) {
		s.agents[i], err = agent.Start(cfg, agent.Options{StateDir: s.stateDir(r)})
		return err
	})
}

func (s *site) stateDir(r *Router) string {
	if s.state == nil {
		return ""
	}
	return filepath.Join(s.state.Path(), strings.ReplaceAll(fileName(r.Config.Name), ".", "%2E")) // bpffs takes no dots
}

func (s *site) places() map[int]*Place {
	t, places := s.share.Topology, map[int]*Place{}
	for node, home := range s.network.homes {
		if home != nil {
			places[node] = &Place{Node: t.Nodes[node], Namespace: home.Path()}
		}
	}
	for _, r := range s.routers {
		if places[r.Node].StateDir = s.stateDir(r); s.held != nil {
			places[r.Node].Config = s.held.configFile(r)
		}
	}
	for i, link := range t.Links {
		for _, node := range []int{link.A, link.B} {
			if place, here := places[node]; here && place.Node.Role != topology.Router && usable(t, link) {
				place.Interfaces = append(place.Interfaces, interfaceName(i))
				if s.share.Transport == UDP {
					place.Routers = append(place.Routers, faceuri.UDP(endpoint(t, i, link.Across(node))))
				}
			}
		}
	}
	return places
}

// stopHosts ends the lab's own consumers and producers.
func (s *site) stopHosts() (err error) {
	if s.consumers != nil {
		err = errors.Join(s.consumers.stream.Close(), s.consumers.Close())
	}
	if s.producers != nil {
		err = errors.Join(err, s.producers.stop())
	}
	s.consumers, s.producers = nil, nil
	return err
}

func (s *site) clear() error {
	err := s.stopHosts()
	if s.held != nil {
		err = errors.Join(err, s.held.close())
	}
	started := slices.DeleteFunc(s.agents, func(a *agent.Agent) bool { return a == nil })
	err = errors.Join(err, closeAll(len(started), func(i int) error { return started[i].Close() }))
	if s.state != nil {
		err = errors.Join(err, s.state.Close())
	}
	for _, ns := range s.network.made {
		err = errors.Join(err, ns.Close())
	}
	*s = site{}
	return err
}
