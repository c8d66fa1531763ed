package topology

import (
	"cmp"
	"math"
	"slices"
	"strings"
)

// maxEvents bounds the time of a run, which finds its routes anew after each.
const maxEvents = 10_000

// Event changes a link during a run. What is nil stays as it was.
type Event struct {
	At   int64   `json:"at"`   // the measured requests before it
	Link int     `json:"link"` // an index into Links
	Cost *uint32 `json:"cost,omitempty"`
	Down *bool   `json:"down,omitempty"`
}

// statedEvent is an event as a scenario has it.
type statedEvent struct {
	At    string   `yaml:"at"`
	Link  []string `yaml:"link"`
	Cost  string   `yaml:"cost"`
	State string   `yaml:"state"`
	Line  int
}

// settleEvents comes after the roles, which add links and drop others.
func (d *draft) settleEvents() {
	if len(d.events) > maxEvents {
		d.failf("more than the limit of %d events", maxEvents)
	}
	type placed struct {
		Event
		line int
	}
	var events []placed
	for _, e := range d.events {
		events = append(events, placed{d.readEvent(e), e.Line})
	}
	slices.SortStableFunc(events, func(a, b placed) int { return cmp.Compare(a.At, b.At) })
	down, cutOn := map[int]bool{}, 0
	for i := 0; i < len(events) && d.err == nil; i++ {
		e := events[i]
		if d.Events = append(d.Events, e.Event); e.Down != nil {
			if down[e.Link] == *e.Down {
				d.failAt(e.line, "the link is in that state already; every link starts up")
			} else if down[e.Link] = *e.Down; *e.Down {
				cutOn = e.line
			}
		}
		// No request comes between the events of one moment, so one may mend what another cuts.
		if cutOn > 0 && (i+1 == len(events) || events[i+1].At > e.At) {
			d.checkWhole(down, cutOn)
			cutOn = 0
		}
	}
}

func (d *draft) readEvent(stated statedEvent) (e Event) {
	if d.line = stated.Line; stated.At == "" || len(stated.Link) != 2 || stated.Cost+stated.State == "" {
		d.failf("an event needs at, a link's two ends, and a cost or a state, as in {at: 50000, link: [a, b], state: down}")
		return e
	}
	var linked bool
	if e.Link, linked = d.byEnds[ends(d.find(stated.Link[0]), d.find(stated.Link[1]))]; !linked {
		d.failf("%q and %q have no link", stated.Link[0], stated.Link[1])
	}
	if e.At = int64(d.whole("at", stated.At, 1<<40)); stated.Cost != "" {
		e.Cost = new(uint32(d.whole("cost", stated.Cost, math.MaxUint32)))
	}
	switch state := strings.ToLower(stated.State); state {
	case "":
	case "down", "up":
		e.Down = new(state == "down")
	default:
		d.failf("unknown state %.40q; known: down, up", stated.State)
	}
	return e
}

// checkWhole refuses a partition: a request with no route has no cost to compare.
func (d *draft) checkWhole(down map[int]bool, line int) {
	left := Topology{Nodes: d.Nodes}
	for i, link := range d.Links {
		if !down[i] {
			left.Links = append(left.Links, link)
		}
	}
	if consumer, producer, cut := left.unreachable(); cut {
		d.failAt(line, "this event cuts consumer %q off from producer %q; a link can go down only where there is a way round it", d.Nodes[consumer].ID, d.Nodes[producer].ID)
	}
}
