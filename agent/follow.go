package agent

import (
	"context"
	"time"

	"github.com/utilcache/utilcache/internal/node/follow"
	"github.com/utilcache/utilcache/loader"
)

// ndnd keeps each reply in its content store. So it is asked half as often, and while no Interest
// comes that a route could serve, only once in restPeriod. Meanwhile the routes are not used.
const restPeriod = 30 * time.Second

// FollowState is whether a node uses its forwarder's routes.
type FollowState string

// Follow states.
const (
	Following     FollowState = "following"
	FollowResting FollowState = "resting" // until the next Interest, to spare ndnd's content store
	FollowLapsed  FollowState = "lapsed"  // every miss goes to the forwarder
)

// FollowStatus is how a node follows its forwarder.
type FollowStatus struct {
	Socket  string      `json:"socket"`
	State   FollowState `json:"state"`
	Trouble string      `json:"trouble,omitempty"` // why the routes have lapsed
	// Prefixes are those last read, and Offloaded those of them that the kernel may forward.
	Prefixes  int `json:"prefixes"`
	Offloaded int `json:"offloaded_prefixes"`
	// Share is the part of the misses that did not go to the forwarder.
	Share float64 `json:"offloaded_share"`
	// OwnStore and ForwarderStore are the packets that each has room for, as far as is known.
	OwnStore       uint64 `json:"own_store"`
	ForwarderStore uint64 `json:"forwarder_store"`
}

const noAgent = "no agent reads the routes"

// lapse takes a nil status for that of a node that does not follow.
func (f *FollowStatus) lapse(why string) {
	if f != nil {
		f.State, f.Trouble = FollowLapsed, why
	}
}

// A follower polls the forwarder for the face loop, which never waits for it. A nil one does nothing.
type follower struct {
	*Agent
	client  follow.Client
	polling bool
	results chan polled
	sized   bool // whether this forwarder has been asked for the size of its store

	lastPoll, lastMiss time.Time
	misses             uint64
}

type polled struct {
	follow.State
	err       error
	storeSize *uint64 // if it was asked for
}

func (a *Agent) newFollower() *follower {
	if a.config.Follow == "" {
		return nil
	}
	return &follower{Agent: a, client: follow.Client{Socket: a.config.FollowSocket()}, results: make(chan polled), lastMiss: time.Now()}
}

// close expects the context of the last tick to have ended.
func (f *follower) close() {
	if f == nil {
		return
	}
	if f.polling {
		<-f.results
	}
	f.client.Close()
}

func (f *follower) ready() <-chan polled {
	if f == nil {
		return nil
	}
	return f.results
}

// tick is called each pollPeriod, and begins a poll if one is due.
func (f *follower) tick(ctx context.Context) {
	if f == nil || f.polling {
		return
	}
	if f.client.Crowds() {
		if since := time.Since(f.lastPoll); f.isQuiet() && f.following.State == FollowResting && since < restPeriod || since < 3*pollPeriod/2 {
			return
		}
	}
	f.polling, f.lastPoll = true, time.Now()
	go func(sized bool) {
		var p polled
		if p.State, p.err = f.client.Poll(ctx); p.err == nil && !sized {
			size, _ := follow.StoreSize(ctx, f.client.Socket) // it is only for a warning
			p.storeSize = &size
		}
		f.results <- p
	}(f.sized)
}

// isQuiet reports whether there has been no miss for restPeriod.
func (f *follower) isQuiet() bool {
	counters, err := f.node.Counters(len(f.faces))
	var misses uint64
	for _, c := range counters.Faces {
		misses += c.Total(loader.ReasonNoRoute) + c.Total(loader.ReasonForwarded)
	}
	if err != nil || misses != f.misses {
		f.misses, f.lastMiss = misses, time.Now()
	}
	return time.Since(f.lastMiss) >= restPeriod
}

// take puts the outcome of a poll to work.
func (f *follower) take(ctx context.Context, p polled) error {
	if f.polling = false; ctx.Err() != nil {
		return nil //nolint:nilerr // the loop is ending, and has cut the poll short
	}
	was, now := f.following, &f.following
	if f.sized = p.err == nil; p.storeSize != nil {
		now.ForwarderStore = *p.storeSize
	}
	now.State, now.Trouble = Following, ""
	if p.err == nil {
		p.err = f.offload(p.State)
	}
	if p.err == nil && f.client.Crowds() && f.isQuiet() {
		now.State = FollowResting
	} else if p.err == nil {
		p.err = f.node.VouchForRoutes()
	}
	if p.err != nil {
		now.lapse(p.err.Error())
	}
	if now.State != Following {
		f.node.EndRoutes()
	}
	if *now == was {
		return nil
	}
	f.logChange(was)
	return f.publish()
}

func (f *follower) logChange(was FollowStatus) {
	now, log := f.following, f.log.With("socket", f.client.Socket)
	switch {
	case now.State == FollowLapsed && now.Trouble != was.Trouble:
		log.Warn("cannot follow the forwarder, so it gets every miss", "error", now.Trouble)
	case now.State != FollowLapsed && (was.State == FollowLapsed || now.Offloaded != was.Offloaded):
		log.Info("following the forwarder", "prefixes", now.Prefixes, "offloaded", now.Offloaded)
	}
	if now.ForwarderStore > now.OwnStore && now.ForwarderStore != was.ForwarderStore {
		log.Warn("the store is smaller than the forwarder's, which offloaded traffic skips; raise --size or --capacity",
			"packets", now.OwnStore, "forwarder_packets", now.ForwarderStore)
	}
}

// beginFollowing describes a node that has just been loaded, and has not been vouched for.
func (a *Agent) beginFollowing(tables loader.Config) {
	if tables.Follow {
		a.following = FollowStatus{Socket: a.config.FollowSocket(), OwnStore: uint64(tables.Entries())}
		a.following.lapse("it has not been asked yet")
	}
}
