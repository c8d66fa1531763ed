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
	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/internal/experiment/topology"
	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/internal/node/attach"
	"github.com/utilcache/utilcache/loader"
)

// site is a share of a network, built on the machine that this process runs on.
type site struct {
	share   *Share
	network network
	state   *netlab.FS     // nil unless Share.Inspect
	agents  []*agent.Agent // as Share.Routers
	// Only the sender has these.
	consumers *consumers
	producers *producers
}

func (*site) check(_ context.Context, share *Share) error {
	return cmp.Or(checkRoom(share), loader.CheckPrivileges())
}

func (s *site) build(ctx context.Context, share *Share, requests *scenario.Scenario) (_ map[int]*Place, err error) {
	if err := s.check(ctx, share); err != nil {
		return nil, err
	}
	s.share, s.agents = share, make([]*agent.Agent, len(share.Routers))
	if share.Inspect {
		if s.state, err = netlab.NewBPFFS(); err != nil {
			return nil, err
		}
	}
	if err := s.network.build(ctx, share); err != nil {
		return nil, err
	}
	if err := inParallel(ctx, len(s.agents), s.startRouter); err != nil {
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

// startRouter shrinks the node's tables to what the lab's traffic needs.
func (s *site) startRouter(i int) error {
	r := s.share.Routers[i]
	cfg := r.Config
	cfg.Cache.MaxData, cfg.Datapath.XDP = r.MaxData, s.share.XDP
	cfg.Datapath.Firewall = "ignore" // its links are its own, so no node need poll for a policy
	cfg.Datapath.Pacing = "off"      // every Interest whose Data is stored is to count as a hit
	if *cfg.Cache.Capacity > 0 {
		cfg.Datapath.Pending = 16 * MaxWindow // for the sample ring, which grows with it
	} else {
		cfg.Datapath.Pending, cfg.Estimator.Entries = 2*MaxWindow, 1
	}
	if s.share.XDP == attach.Native {
		for i := range cfg.Faces {
			cfg.Faces[i].XDPXmit = "redirect" // true once the neighbours are up, before any packet
		}
	}
	err := s.network.homes[r.Node].Do(func() (err error) {
		s.agents[i], err = agent.Start(cfg, agent.Options{StateDir: s.stateDir(r)})
		return err
	})
	if err != nil {
		return fmt.Errorf("router %q: %w", cfg.Name, err)
	}
	return nil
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
	for _, r := range s.share.Routers {
		places[r.Node].StateDir = s.stateDir(r)
	}
	for i, link := range t.Links {
		for _, node := range []int{link.A, link.B} {
			if place, here := places[node]; here && place.Node.Role != topology.Router && usable(t, link) {
				place.Interfaces = append(place.Interfaces, interfaceName(i))
			}
		}
	}
	return places
}

func (s *site) clear() (err error) {
	if s.consumers != nil {
		err = errors.Join(s.consumers.stream.Close(), s.consumers.Close())
	}
	if s.producers != nil {
		err = errors.Join(err, s.producers.stop())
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
