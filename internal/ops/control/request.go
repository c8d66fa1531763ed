package control

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize/english"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/node/store"
	"github.com/utilcache/utilcache/ndn"
)

// Action is what a Request asks for.
type Action string

// The actions, named as their commands.
const (
	AddFace     Action = "face add"
	RemoveFace  Action = "face remove"
	AddRoute    Action = "route add"
	RemoveRoute Action = "route remove"
	Reload      Action = "reload"
	Stop        Action = "stop"
	Load        Action = "cache load"
)

// Request is a command to an agent.
type Request struct {
	Action Action      `json:"action"`
	Face   agent.Face  `json:"face,omitzero"`   // to add
	Names  []string    `json:"names,omitempty"` // of the faces to remove
	Route  agent.Route `json:"route,omitzero"`  // to remove with no Face, every one of its Prefix
	Keep   bool        `json:"keep,omitempty"`  // whether Stop leaves the node serving
	File   File        `json:"file,omitzero"`   // to load
	// KeepCost leaves a route that is already there its cost.
	KeepCost bool `json:"keep_cost,omitempty"`
}

// Result is what an agent did.
type Result struct {
	Message       string `json:"message"`
	RoutesRemoved int    `json:"routes_removed,omitempty"`
	Dropped       int    `json:"changes_dropped,omitempty"` // made by command, and undone by a Reload
	Detached      bool   `json:"detached,omitempty"`        // by a Stop
	// Store is set if the entries were copied into a new store.
	Store *store.Outcome `json:"store,omitempty"`
}

func (r Result) String() string { return r.Message }

type reply struct {
	Result
	Error string `json:"error,omitempty"`
}

// Edit makes the change to faces or routes that r asks for. Whether the outcome is a sound node is the agent's to say.
func (r Request) Edit(cfg *agent.Config) (Result, error) {
	if prefix, err := ndn.ParseName(r.Route.Prefix); err == nil && r.Route.Prefix != "" { // a name has many URIs
		r.Route.Prefix = prefix.String()
	}
	switch r.Action {
	case AddFace:
		cfg.Faces = append(cfg.Faces, r.Face)
		return Result{Message: "Added face " + r.Face.Name}, nil
	case RemoveFace:
		return removeFaces(cfg, r.Names)
	case AddRoute:
		return addRoute(cfg, r.Route, r.KeepCost), nil
	case RemoveRoute:
		return removeRoute(cfg, r.Route)
	}
	return Result{}, fmt.Errorf("the agent does not know the command %q; use the build that started it", r.Action)
}

func removeFaces(cfg *agent.Config, names []string) (Result, error) {
	for _, name := range names {
		i := slices.IndexFunc(cfg.Faces, func(f agent.Face) bool { return f.Name == name })
		if i < 0 {
			return Result{}, fmt.Errorf("no configured face is named %q; see `utilcache face list`", name)
		}
		cfg.Faces = slices.Delete(cfg.Faces, i, i+1)
	}
	result := Result{Message: "Removed face " + strings.Join(names, ", ")}
	result.RoutesRemoved = dropRoutes(cfg, func(r agent.Route) bool { return slices.Contains(names, r.Face) })
	if result.RoutesRemoved > 0 {
		result.Message += ", and " + english.Plural(result.RoutesRemoved, "route", "") + " by it"
	}
	return result, nil
}

// addRoute gives the route its prefix's strategy, or if it names one, gives that to the prefix.
func addRoute(cfg *agent.Config, route agent.Route, keepCost bool) Result {
	verb := "Added"
	for i := range cfg.Routes {
		if r := &cfg.Routes[i]; r.Prefix == route.Prefix {
			route.Strategy = cmp.Or(route.Strategy, r.Strategy)
			if r.Strategy = route.Strategy; r.Face == route.Face {
				if keepCost {
					route.Cost = r.Cost
				}
				r.Cost, verb = route.Cost, "Updated"
			}
		}
	}
	if verb == "Added" {
		cfg.Routes = append(cfg.Routes, route)
	}
	message := fmt.Sprintf("%s route %s to face %s, at cost %d", verb, route.Prefix, route.Face, route.Cost)
	if route.Strategy != "" {
		message += "; the prefix's strategy is " + route.Strategy
	}
	return Result{Message: message}
}

func removeRoute(cfg *agent.Config, route agent.Route) (Result, error) {
	what := route.Prefix
	if route.Face != "" {
		what += " to face " + route.Face
	}
	removed := dropRoutes(cfg, func(r agent.Route) bool {
		return r.Prefix == route.Prefix && (route.Face == "" || r.Face == route.Face)
	})
	if removed == 0 {
		return Result{}, fmt.Errorf("there is no route for %s; see `utilcache route list`", what)
	}
	return Result{Message: fmt.Sprintf("Removed %s for %s", english.Plural(removed, "route", ""), what), RoutesRemoved: removed}, nil
}

func dropRoutes(cfg *agent.Config, doomed func(agent.Route) bool) int {
	before := len(cfg.Routes)
	cfg.Routes = slices.DeleteFunc(cfg.Routes, doomed)
	return before - len(cfg.Routes)
}
