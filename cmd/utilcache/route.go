package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/ops/control"
	"github.com/utilcache/utilcache/internal/ops/status"
)

func newRoute() *cobra.Command {
	return group("route", "List, add or remove a running node's routes", newRouteList(), newRouteAdd(), newRouteRemove())
}

func newRouteList() *cobra.Command {
	return reports(&cobra.Command{
		Use:     "list",
		Short:   "List a node's routes, with or without its agent",
		Example: "  sudo utilcache route list",
		Args:    cobra.NoArgs,
	}, func(_ context.Context, stateDir string, _ []string) ([]agent.RouteStatus, error) {
		s, err := agent.ReadStatus(stateDir)
		if err != nil {
			return nil, err
		}
		return s.RouteTable()
	}, status.PrintRoutes)
}

// routeRequest reads PREFIX [FACE].
func routeRequest(action control.Action, args []string, route agent.Route) (control.Request, error) {
	prefix, err := prefixArg(args)
	route.Prefix = prefix.String()
	r := control.Request{Action: action, Route: route}
	if len(args) > 1 {
		// An unset variable must not pass for every face.
		if r.Route.Face = args[1]; args[1] == "" {
			return r, usagef("the face's name is empty")
		}
	}
	return r, err
}

func newRouteAdd() *cobra.Command {
	var route agent.Route
	cmd := &cobra.Command{
		Use:   "add PREFIX FACE",
		Short: "Add a route to a running node, or set its cost or strategy",
		Long: `Add a route to a running node, or set the cost of one that it has. A prefix takes up to
16 faces. Under best-route it uses the one of least cost that is up, and under multicast
all of them. --strategy sets that for every route of the prefix.` + lastsUntilReload,
		Example: "  sudo utilcache route add /video spare --cost 20\n  sudo utilcache route add /sync lan --strategy multicast",
		Args:    cobra.ExactArgs(2),
	}
	sends(cmd, func(args []string) (control.Request, error) {
		if cmd.Flags().Changed("strategy") && route.Strategy != agent.BestRoute && route.Strategy != agent.Multicast {
			return control.Request{}, usagef("--strategy %q is unknown; use %s or %s", route.Strategy, agent.BestRoute, agent.Multicast)
		}
		r, err := routeRequest(control.AddRoute, args, route)
		r.KeepCost = route.Strategy != "" && !cmd.Flags().Changed("cost")
		return r, err
	})
	cmd.Flags().Uint32Var(&route.Cost, "cost", 0, "of a prefix's routes, that with the least `N` is tried first")
	cmd.Flags().StringVar(&route.Strategy, "strategy", "", "the prefix's `STRATEGY`: best-route or multicast (default: what it has, else best-route)")
	return cmd
}

func newRouteRemove() *cobra.Command {
	return sends(&cobra.Command{
		Use:     "remove PREFIX [FACE]",
		Short:   "Remove a prefix's routes from a running node",
		Long:    "Remove a prefix's route to a face, or all of its routes. A router with none left stays a router." + lastsUntilReload,
		Example: "  sudo utilcache route remove /video spare",
		Args:    cobra.RangeArgs(1, 2),
	}, func(args []string) (control.Request, error) {
		return routeRequest(control.RemoveRoute, args, agent.Route{})
	})
}
