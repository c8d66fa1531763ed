package policy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/internal/experiment/topology"
)

func init() { exact["belady"] = policy{build: newForesight} }

// maxForeseen bounds a run's future to 1 GB.
const maxForeseen = 1 << 28

// belady keeps the contents that are asked for soonest (Belady, 1966). It may turn the
// newcomer away, or it would be no bound on the policies that do.
type belady struct {
	ranked
	future *foresight
}

func (c *belady) request(content int32) bool {
	slot, ok := c.find(content)
	if ok {
		c.setWorth(slot, c.future.worth())
	}
	return ok
}

func (c *belady) offer(content int32, _ data) { c.admit(content, c.future.worth()) }

// foresight is a strategy that has read all the requests before the first is served.
type foresight struct {
	*onPath
	next    []int32 // by request: the next for the same content at the same cache
	current int
}

func newForesight(w *world) (strategy, error) {
	if total := w.Warmup + w.Requests; total > maxForeseen {
		return nil, fmt.Errorf("it keeps every request in memory, and takes at most %d with the warm-up, not %d", maxForeseen, total)
	}
	if slices.ContainsFunc(w.Topology.Events, func(e topology.Event) bool { return e.Down != nil }) {
		return nil, errors.New("it foresees each cache's requests by routes that stay, so no event may take a link down")
	}
	f := new(foresight)
	f.onPath = w.along(func(w *world, node int) cache { return &belady{newRanked(w.room(node)), f} }, everywhere(w))
	// What reaches a second cache depends on the first, and the best for each is not the best for both.
	for i := range w.Pairs() {
		r := f.wayOf(int32(w.Consumers[i%len(w.Consumers)]), int32(w.Producers[i/len(w.Consumers)])).route
		if nodes := w.Topology.Nodes; r.producer() > 1 {
			return nil, fmt.Errorf("it needs at most one cache on each route, as in --topology single, but one crosses %q and %q",
				nodes[r[0].node].ID, nodes[r[1].node].ID)
		}
	}
	return f, nil
}

func (f *foresight) foresee(ctx context.Context) error {
	f.next = make([]int32, 0, f.Warmup+f.Requests)
	seen := make([]table[int32], len(f.Topology.Nodes)) // by cache: a content's last request, from 1
	for _, node := range f.Topology.Caches() {
		seen[node] = newTable[int32](f.world)
	}
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	err := f.Each(ctx, 0, func(batch []scenario.Request) {
		if len(f.next)+len(batch) > maxForeseen {
			stop(fmt.Errorf("it keeps every request in memory, and takes at most %d segments with the warm-up", maxForeseen))
			return
		}
		for i := range batch {
			now := int32(len(f.next))
			f.next = append(f.next, math.MaxInt32)
			if r := f.wayOf(batch[i].Consumer, batch[i].Producer).route; r.producer() > 0 {
				last := seen[r[0].node].at(batch[i].Content)
				if *last > 0 {
					f.next[*last-1] = now
				}
				*last = now + 1
			}
		}
	})
	return cmp.Or(context.Cause(ctx), err)
}

func (f *foresight) serve(r *scenario.Request) int {
	server := f.onPath.serve(r)
	f.current++
	return server
}

// worth is that of the content being served: the sooner it is asked for again, the more.
func (f *foresight) worth() float64 { return -float64(f.next[f.current]) }
