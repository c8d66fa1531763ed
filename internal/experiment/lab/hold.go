package lab

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/experiment/topology"
	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/loader"
)

// A held router's tables suit a few applications, so that a thousand routers still fit a machine.
const heldPending, heldOnDemand = 4096, 64

// An Operator carries out the commands that are sent to a router, until ctx ends or one stops it.
type Operator func(ctx context.Context, router *agent.Agent, stateDir, configFile string) error

// Hold readies a network that has been measured for traffic and commands from outside. It needs Options.Inspect.
// The routers keep their stores and counters. Over UDP the lab's own consumers and producers leave.
func (l *Lab) Hold(ctx context.Context, operator Operator) error {
	next := make([][]int, len(l.scenario.Producers))
	for i, producer := range l.scenario.Producers {
		next[i] = l.scenario.NextLinks(producer)
	}
	return l.onEach(ctx, func(i int, m machine) (err error) {
		configs := make([][]byte, len(l.shares[i].Routers))
		for j, r := range l.shares[i].Routers {
			if configs[j], err = configText("utilcache reload reads this file, which ends with the lab.", l.heldConfig(l.shares[i], r, next)); err != nil {
				return err
			}
		}
		return l.place(m.hold(ctx, configs, operator))
	})
}

// heldConfig stores Data of any size and paces its hits, as a measured router does not. next has each producer's NextLinks.
func (l *Lab) heldConfig(share *Share, r *Router, next [][]int) agent.Config {
	s, t := l.scenario, l.scenario.Topology
	cfg := inLab(standalone(s, r.Config), share.XDP)
	cfg.Datapath.Pending, cfg.Routes = heldPending, nil
	for i, links := range s.Exits(r.Node) {
		// The scenario's own link comes first, since its paths need not be the lightest.
		if at := slices.Index(links, next[i][r.Node]); at > 0 {
			links = slices.Concat(links[at:at+1], links[:at], links[at+1:])
		}
		for rank, link := range links[:min(len(links), loader.MaxNextHops)] {
			cfg.Routes = append(cfg.Routes, agent.Route{Prefix: s.Prefix(s.Producers[i]).String(), Face: faceName(t, link, r.Node), Cost: uint32(rank)})
		}
	}
	for _, link := range r.Links {
		// An application may send from any port.
		if share.Transport == UDP && t.Nodes[t.Links[link].Across(r.Node)].Role != topology.Router {
			cfg.Listen = append(cfg.Listen, agent.Listen{Interface: interfaceName(link), MaxFaces: heldOnDemand})
		}
	}
	return cfg
}

// held is what a site has beside its network, after hold.
type held struct {
	configs   *netlab.FS
	operators errgroup.Group
	dismiss   context.CancelFunc
}

func (h *held) configFile(r *Router) string {
	return filepath.Join(h.configs.Path(), fileName(r.Config.Name)+".yaml")
}

func (h *held) close() error {
	h.dismiss()
	return errors.Join(h.operators.Wait(), h.configs.Close())
}

func (s *site) hold(ctx context.Context, configs [][]byte, operator Operator) (map[int]*Place, error) {
	files, err := netlab.NewTmpFS()
	if err != nil {
		return nil, err
	}
	operating, dismiss := context.WithCancel(ctx)
	s.held = &held{configs: files, dismiss: dismiss}
	if s.share.Transport == UDP {
		if err := errors.Join(s.stopHosts(), s.network.separate(ctx, s.share)); err != nil {
			return nil, err
		}
	}
	err = s.onRouters(ctx, func(i int, r *Router) error {
		file := s.held.configFile(r)
		if err := reloadFrom(s.agents[i], file, configs[i]); err != nil {
			return err
		}
		if err := awaitFaces(ctx, s.agents[i], r); err != nil {
			return err
		}
		s.held.operators.Go(func() error { return operator(operating, s.agents[i], s.stateDir(r), file) })
		return nil
	})
	return s.places(), err
}

func reloadFrom(router *agent.Agent, file string, text []byte) error {
	if err := os.WriteFile(file, text, 0o600); err != nil {
		return err
	}
	cfg, err := agent.ReadConfig(file)
	if err != nil {
		return err
	}
	return router.Reload(cfg)
}
