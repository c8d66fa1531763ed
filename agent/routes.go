package agent

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/utilcache/utilcache/ndn"
)

// RouteStatus is a next hop of a prefix.
type RouteStatus struct {
	Prefix string `json:"prefix"`
	Face   string `json:"face"`
	Cost   uint32 `json:"cost"`
	// State is active for the prefix's first next hop that is up, standby for its others that are, or down.
	State string `json:"state"`
}

// published is what other processes learn of a node. The routes may be many, and stay out of Status.
type published struct {
	*Status
	RouteList []Route         `json:"route_list,omitempty"`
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
func (s *Status) RouteTable() ([]RouteStatus, error) {
	if len(s.routes) != s.Routes {
		return nil, fmt.Errorf("the build that started the node did not record its %d routes; run this one to replace it", s.Routes)
	}
	table := make([]RouteStatus, len(s.routes))
	for i, r := range s.routes {
		prefix, err := ndn.ParseName(r.Prefix)
		if err != nil {
			return nil, err
		}
		table[i] = RouteStatus{Prefix: prefix.String(), Face: r.Face, Cost: r.Cost}
	}
	slices.SortStableFunc(table, func(a, b RouteStatus) int {
		return cmp.Or(cmp.Compare(a.Prefix, b.Prefix), cmp.Compare(a.Cost, b.Cost))
	})
	up, served := map[string]bool{}, map[string]bool{}
	for _, f := range s.Faces {
		up[f.Name] = f.Up
	}
	for i := range table {
		switch r := &table[i]; {
		case !up[r.Face]:
			r.State = "down"
		case served[r.Prefix]:
			r.State = "standby"
		default:
			r.State, served[r.Prefix] = "active", true
		}
	}
	return table, nil
}
