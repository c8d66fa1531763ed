package agent

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/internal/node/pin"
	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
)

// RouteStatus is a next hop of a prefix.
type RouteStatus struct {
	Prefix   string `json:"prefix"`
	Face     string `json:"face"` // empty for a prefix that is left to the host
	Cost     uint32 `json:"cost"`
	Strategy string `json:"strategy"`
	// State is active for a next hop that Interests take, standby for another that is up, down, or host if there is no Face.
	State string `json:"state"`
	Note  string `json:"note,omitempty"` // why a prefix is left to the host
}

// published is what other processes learn of a node. Its routes may be many, and are read from the FIB.
type published struct {
	*Status
	RouteList []Route         `json:"route_list,omitempty"` // from an earlier release
	Store     provenance      `json:"store,omitzero"`
	Config    json.RawMessage `json:"config,omitempty"` // see RunningConfig
}

// decode reads what encode wrote.
func (s *Status) decode(description json.RawMessage) error {
	p := published{Status: s}
	err := json.Unmarshal(description, &p)
	s.routes, s.store = p.RouteList, p.Store
	return err
}

// RouteTable lists the node's routes by prefix, and a prefix's next hops in the order that they are tried.
// They may be many, so ReadStatus leaves it to this call to read them.
func (s *Status) RouteTable() ([]RouteStatus, error) {
	if s.stateDir != "" {
		pinned, err := loader.OpenPinned(s.stateDir)
		if err != nil {
			return nil, err
		}
		defer pinned.Close()
		if s, err = withRoutes(pinned); err != nil {
			return nil, err
		} else if !pinned.Locked {
			s.Follow.lapse(noAgent)
		}
	}
	lapsed := s.Follow != nil && s.Follow.State == FollowLapsed
	up, served := map[string]bool{}, map[string]bool{}
	for _, f := range s.Faces {
		up[f.Name] = f.Up
	}
	table := make([]RouteStatus, 0, len(s.routes))
	for _, r := range sortedRoutes(s.routes) {
		if lapsed && served[r.Prefix] {
			continue
		} else if lapsed && r.Face != "" {
			served[r.Prefix], r = true, Route{Prefix: r.Prefix, note: "the routes have lapsed"}
		}
		state := "active"
		switch {
		case r.Face == "":
			state = "host"
		case !up[r.Face]:
			state = "down"
		case served[r.Prefix]:
			state = "standby"
		default:
			served[r.Prefix] = r.Strategy != Multicast
		}
		table = append(table, RouteStatus{r.Prefix, r.Face, r.Cost, cmp.Or(r.Strategy, BestRoute), state, r.note})
	}
	return table, nil
}

func sortedRoutes(routes []Route) []Route {
	return slices.SortedStableFunc(slices.Values(routes), func(a, b Route) int {
		return cmp.Or(cmp.Compare(a.Prefix, b.Prefix), cmp.Compare(a.Cost, b.Cost))
	})
}

// withRoutes returns a node's description, with no counters but with its routes.
func withRoutes(pinned *loader.Pinned) (*Status, error) {
	s := new(Status)
	if err := s.decode(pinned.Meta.Description); err != nil {
		return nil, fmt.Errorf("read the node's description: %w", err)
	}
	found, err := pinned.Node.Routes()
	if errors.Is(err, pin.ErrLayout) && len(s.routes) == s.Routes {
		s.routes = canonical(s.routes)
		return s, nil
	} else if err != nil {
		return nil, fmt.Errorf("cannot list the node's routes: %w", err)
	}
	for _, r := range found {
		route := Route{Prefix: ndn.Name(r.Prefix).String(), Cost: r.Cost, note: r.Note}
		if r.Face != loader.NoFace {
			route.Face = s.Faces[r.Face].Name
		} else if start, cut := strings.CutSuffix(route.Prefix, "<malformed>"); cut { // see fibKey
			route.Prefix = start + "…"
		}
		if r.Multicast {
			route.Strategy = Multicast
		}
		s.routes = append(s.routes, route)
	}
	return s, nil
}
