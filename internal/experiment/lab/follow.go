package lab

import (
	"sync/atomic"
	"time"

	"github.com/utilcache/utilcache/internal/experiment/result"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/ndn"
)

// follower finds the outcome of each request, which the kernel's counters cannot
// tell. The producers say whether it missed, and the ULC of a hit says which
// cache answered. One name is never under way twice, so a content identifies its request.
type follower struct {
	scenario *scenario.Scenario
	tally    *result.Tally
	produced []atomic.Bool // by content, since its Interest left

	// queue is in the stream's order, which the tally needs and replies do not keep.
	queue    []*flight
	underWay map[int32]*flight
}

type flight struct {
	request scenario.Request
	outcome scenario.Outcome
	sent    time.Time
	ended   bool
}

func (f *follower) drawn(r scenario.Request) *flight {
	next := &flight{request: r, outcome: scenario.Outcome{Lost: true}}
	f.queue = append(f.queue, next)
	return next
}

func (f *follower) sent(next *flight, now time.Time) {
	content := next.request.Content
	if lost := f.underWay[content]; lost != nil {
		lost.ended = true
	}
	f.underWay[content], next.sent = next, now
	f.produced[content].Store(false)
}

func (f *follower) received(reply *ndn.Packet) {
	s := f.scenario
	content, ok := s.ContentOf(reply.Name())
	answered := f.underWay[content]
	if !ok || answered == nil {
		return
	}
	delete(f.underWay, content)
	path := s.Path(int(answered.request.Consumer), int(answered.request.Producer))
	hops := len(path.Links)
	if !f.produced[content].Load() {
		hops = cacheAt(s, path, uint64(reply.Link.ULC.Value))
	}
	answered.outcome, answered.ended = s.Along(path.Links[:hops], hops < len(path.Links)), true
}

// cacheAt returns the hops to the nearest cache whose Data reaches the first router with a ULC.
func cacheAt(s *scenario.Scenario, path *scenario.Path, ulc uint64) int {
	var cost uint64
	for hops := 1; hops < len(path.Links); hops++ {
		if cost == ulc && s.Topology.Nodes[path.Nodes[hops]].Cache > 0 {
			return hops
		}
		cost += uint64(s.Topology.Links[path.Links[hops]].Cost)
	}
	return len(path.Links)
}

// cachesAlike reports whether some path has two caches that cacheAt cannot tell apart.
func cachesAlike(s *scenario.Scenario) bool {
	for _, consumer := range s.Consumers {
		for _, producer := range s.Producers {
			path, cost := s.Path(consumer, producer), uint64(0)
			for hops := 1; hops < len(path.Links); hops++ {
				if s.Topology.Nodes[path.Nodes[hops]].Cache > 0 && cacheAt(s, path, cost) != hops {
					return true
				}
				cost += uint64(s.Topology.Links[path.Links[hops]].Cost)
			}
		}
	}
	return false
}

// settle gives the tally the oldest requests that have ended. One sent before giveUp is lost.
func (f *follower) settle(giveUp time.Time) {
	for ; len(f.queue) > 0; f.queue = f.queue[1:] {
		oldest := f.queue[0]
		if !oldest.ended {
			if oldest.sent.IsZero() || oldest.sent.After(giveUp) {
				return
			}
			delete(f.underWay, oldest.request.Content)
		}
		f.tally.Add(&oldest.request, oldest.outcome)
	}
}
