package agent

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
)

// Route sends Interests under a prefix out of a face.
type Route struct {
	Prefix string `yaml:"prefix"`         // an NDN URI
	Face   string `yaml:"face"`           // a Face's Name
	Cost   uint32 `yaml:"cost,omitempty"` // of several routes for a prefix, the least is tried first
	// Strategy is BestRoute, as when empty, or Multicast. The routes of one prefix must agree.
	Strategy string `yaml:"strategy,omitempty"`

	followed bool // see setFollowed
	note     string
}

// Strategies.
const (
	BestRoute = "best-route" // an Interest takes one next hop
	Multicast = "multicast"  // it takes them all
)

// canonical returns routes with each prefix in one spelling, so that they compare as text. One that is no name stays.
func canonical(routes []Route) []Route {
	routes = slices.Clone(routes)
	for i := range routes {
		routes[i].canonicalize()
	}
	return routes
}

func (r *Route) canonicalize() {
	if name, err := ndn.ParseName(r.Prefix); err == nil && r.Prefix != "" {
		r.Prefix = name.String()
	}
	if r.Strategy == BestRoute {
		r.Strategy = ""
	}
}

// nextHops names the faces that routes lead to.
func (c *Config) nextHops() map[string]bool {
	names := map[string]bool{}
	for i, r := range c.Routes {
		if i == 0 || r.Face != c.Routes[i-1].Face {
			names[r.Face] = true
		}
	}
	return names
}

// fibKey is as much of a prefix as the kernel matches. Only a prefix that is left to the host may have more.
func fibKey(uri string) []byte {
	prefix, _ := ndn.ParseName(uri) // it has been compiled, or was written by Name.String
	return prefix[:min(len(prefix), loader.MaxPrefix)]
}

func routeKey(i int, field string) string { return fmt.Sprintf("routes[%d].%s", i, field) }

// compileRoutes returns the routes of some prefixes, or with nil of all, the least cost first. It checks every route's face.
func (c *Config) compileRoutes(prefixes map[string]bool) (routes []loader.Route, _ error) {
	faces, names := map[string]int{}, []string{}
	for i, f := range c.Faces {
		faces[f.Name], names = i, append(names, f.Name)
	}
	taken := map[string][]loader.Route{}
	for i, r := range c.Routes {
		face, known := faces[r.Face]
		if r.Face == "" && r.note != "" {
			face, known = loader.NoFace, true
		}
		if known && prefixes != nil && !prefixes[r.Prefix] {
			continue
		}
		prefix, err := c.compilePrefix(routeKey(i, "prefix"), r.Prefix)
		if face == loader.NoFace {
			prefix, err = fibKey(r.Prefix), nil
		}
		if err := cmp.Or(err, c.checkChoice(routeKey(i, "strategy"), r.Strategy, BestRoute, Multicast)); err != nil {
			return nil, err
		}
		route, others := loader.Route{Prefix: prefix, Face: face, Multicast: r.Strategy == Multicast, Cost: r.Cost, Note: r.note}, taken[string(prefix)]
		switch {
		case !known:
			return nil, c.source.errorf(routeKey(i, "face"), "no face is named %q; %s", r.Face, useOneOf(names))
		case slices.ContainsFunc(others, func(other loader.Route) bool { return other.Face == face }):
			return nil, c.source.errorf(routeKey(i, "prefix"), "%s already goes to face %q; keep one route for a prefix and a face", r.Prefix, r.Face)
		case len(others) == loader.MaxNextHops:
			return nil, c.source.errorf(routeKey(i, "prefix"), "%s already has %d next hops, which is the most", r.Prefix, len(others))
		case len(others) > 0 && others[0].Multicast != route.Multicast:
			return nil, c.source.errorf(routeKey(i, "strategy"), "the routes of %s must agree; give strategy: %s to all of them or to none", r.Prefix, Multicast)
		}
		routes, taken[string(prefix)] = append(routes, route), append(others, route)
	}
	slices.SortStableFunc(routes, func(a, b loader.Route) int { return cmp.Compare(a.Cost, b.Cost) })
	return routes, nil
}
