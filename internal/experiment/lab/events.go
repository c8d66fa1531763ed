package lab

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/utilcache/utilcache/agent"
)

// followEvents changes the network as is due after so many measured requests, when none is under way.
func (l *Lab) followEvents(ctx context.Context, measured int64) error {
	next, err := l.scenario.After(measured)
	if next == l.scenario {
		return err
	}
	l.scenario = next
	if err := l.shareRouters(); err != nil {
		return err
	}
	return l.onEach(ctx, func(i int, m machine) error { return m.rewire(ctx, l.shares[i].Routers) })
}

func (s *site) rewire(ctx context.Context, routers []*Router) error {
	was := s.routers
	s.routers = routers
	// Every link comes first, since a face has no carrier until both its ends are up.
	err := s.onRouters(ctx, func(i int, r *Router) error {
		for face, link := range r.Links {
			if down := r.Down[face]; down != was[i].Down[face] {
				if err := setLink(s.network.homes[r.Node].Netlink(), link, down); err != nil {
					return err
				}
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	return s.onRouters(ctx, func(i int, r *Router) error {
		if err := awaitFaces(ctx, s.agents[i], r); err != nil {
			return err
		}
		return s.agents[i].Edit(func(cfg *agent.Config) error {
			cfg.Faces, cfg.Routes = inLab(r.Config, s.share.XDP).Faces, slices.Clone(r.Config.Routes)
			return nil
		})
	})
}

func setLink(in *netlink.Handle, link int, down bool) error {
	end, err := in.LinkByName(interfaceName(link))
	if err != nil {
		return err
	} else if down {
		return in.LinkSetDown(end)
	}
	return in.LinkSetUp(end)
}

// awaitFaces returns once each face is up or down as its link is: the kernel may take a second to notice a carrier.
func awaitFaces(ctx context.Context, router *agent.Agent, r *Router) error {
	const patience = 10 * time.Second
	start := time.Now()
	for i, face := range r.Config.Faces {
		for why := router.WhyDown(face.Name); (why != "") != r.Down[i] && ctx.Err() == nil; why = router.WhyDown(face.Name) {
			if time.Since(start) > patience {
				return fmt.Errorf("face %s has not followed its link: %s", face.Name, cmp.Or(why, "it is still up"))
			}
			time.Sleep(5 * time.Millisecond)
		}
	}
	return ctx.Err()
}
