package scenario

import (
	"maps"
	"sort"

	"github.com/utilcache/utilcache/internal/base/printable"
	"github.com/utilcache/utilcache/internal/experiment/topology"
)

// NextEvent returns how many measured requests come before the first event that is later than so many, or else Requests.
func (s *Scenario) NextEvent(measured int64) int64 {
	if _, later := s.eventsUpTo(measured); len(later) > 0 {
		return min(later[0].At, s.Requests)
	}
	return s.Requests
}

func (s *Scenario) eventsUpTo(measured int64) (due, later []topology.Event) {
	events := s.Topology.Events
	at := sort.Search(len(events), func(i int) bool { return events[i].At > measured })
	return events[:at], events[at:]
}

// After returns the scenario in which a request runs that follows so many measured ones: with the costs
// and routes of that moment, and only the events that are yet to come. If no event is due, or with an error, that is s itself.
func (s *Scenario) After(measured int64) (*Scenario, error) {
	due, later := s.eventsUpTo(min(measured, s.Requests-1))
	if len(due) == 0 {
		return s, nil
	}
	next := *s
	next.Topology, next.down = s.Topology.Clone(), map[int]bool{}
	next.Topology.Events = later
	maps.Copy(next.down, s.down)
	for _, e := range due {
		if e.Cost != nil {
			next.Topology.Links[e.Link].Cost = uint32(float64(*e.Cost) * s.CostScale)
		}
		if e.Down != nil {
			next.down[e.Link] = *e.Down
		}
	}
	err := next.route()
	if err == nil {
		err = next.checkCosts()
	}
	if err != nil {
		return s, err
	}
	if s.onTrees {
		trees, _ := next.OnTrees()
		return trees, nil
	}
	return &next, nil
}

// Down reports whether an event has taken a link down.
func (s *Scenario) Down(link int) bool { return s.down[link] }

func (s *Scenario) noteLateEvents() {
	if _, late := s.eventsUpTo(s.Requests - 1); len(late) > 0 {
		s.Topology.Notef("left out %s from %d on, since only %d requests are measured", printable.Count(len(late), "event"), late[0].At, s.Requests)
	}
}
