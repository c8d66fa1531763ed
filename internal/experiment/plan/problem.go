package plan

import (
	"context"
	"maps"
	"slices"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/internal/experiment/topology"
)

// Model has the departures from a scenario that the cache-budget paper makes.
type Model struct {
	// Counted takes as the demand the measured requests themselves, not the
	// distribution that they are drawn from. A trace always is.
	Counted bool
	// FreeEnds makes the first and last link of each path cost nothing, as if
	// consumers and producers were inside their routers.
	FreeEnds bool
}

// Footprint is the memory that a planner takes on a scenario.
func (m Model) Footprint(s *scenario.Scenario) scenario.Footprint {
	f := scenario.Footprint{Content: 88, Hop: 112, Held: 16}
	if m.Counted || s.Traced() { // each content has a bundle of its own
		f.Content, f.Seen = f.Content+160, 72
	}
	return f
}

// problem is a scenario as the planners see it: caches, and rates along routes.
// The rates sum to 1, so a cost is the mean of a request.
type problem struct {
	topology *topology.Topology
	caches   []int // the nodes that may hold contents
	sizes    []int // by node
	items    []item
	ranked   []offer // the contents by what one copy saves, once candidates has needed them
	progress *scenario.Progress
}

// item is the demand for one content.
type item struct {
	rate   float64
	origin float64 // the cost that its Data has on leaving the producer
	*bundle
}

// bundle is the routes by which a content is asked for. Contents that differ only
// in popularity share one.
type bundle struct {
	flows []flow
	sites []site
	total float64 // of the flows' shares
}

type flow struct {
	share float64 // of the content's rate
	*route
}

type route struct {
	path     *scenario.Path
	cost     float64   // of all its links
	caches   []int     // from the consumer on
	upstream []float64 // the cost from each cache to the producer, then 0
}

// site is a cache on some of a bundle's routes.
type site struct {
	node  int
	share float64 // of the requests that pass it
	saved float64 // their upstream costs, weighted by share
}

// alone is what the item's only copy would save at a site.
func (it *item) alone(at site) float64 { return it.rate * (at.saved + at.share*it.origin) }

// best is the most that the item's only copy could save.
func (it *item) best() (gain float64) {
	for _, at := range it.sites {
		gain = max(gain, it.alone(at))
	}
	return gain
}

// span is the cost that a route's Data runs up before cache k and after the one above.
func (it *item) span(r *route, k int) float64 {
	if k == len(r.caches)-1 {
		return r.upstream[k] + it.origin
	}
	return r.upstream[k] - r.upstream[k+1]
}

// newProblem works out a scenario's demand. Its caches are the routers that have
// a size or, if none has, all routers.
func newProblem(ctx context.Context, s *scenario.Scenario, m Model) (*problem, error) {
	p := &problem{topology: s.Topology, caches: s.Topology.CacheSites(), sizes: make([]int, len(s.Topology.Nodes)), items: make([]item, s.Contents)}
	for i, node := range s.Topology.Nodes {
		p.sizes[i] = node.Cache
	}
	routes := make([]*route, s.Pairs())
	routeOf := func(consumer, producer int) *route {
		pair := s.Pair(consumer, producer)
		if routes[pair] == nil {
			routes[pair] = p.newRoute(s.Path(consumer, producer), m.FreeEnds, s.CostScale)
		}
		return routes[pair]
	}
	for content, cost := range s.ContentCost {
		p.items[content].origin = float64(cost) / s.CostScale
	}
	// In a trace each consumer may have tastes of its own, which shares would hide.
	if m.Counted || s.Traced() {
		return p, p.count(ctx, s, routeOf)
	}
	demand, err := s.Demand(ctx)
	if err != nil {
		return nil, err
	}
	for _, audience := range demand.Audiences {
		bundles := make([]*bundle, len(p.sizes))
		for _, producer := range s.Producers {
			var flows []flow
			for _, consumer := range s.Consumers {
				if share := audience.Consumer[consumer]; share > 0 {
					flows = append(flows, flow{share, routeOf(consumer, producer)})
				}
			}
			bundles[producer] = newBundle(flows)
		}
		for content := audience.First; content < audience.End; content++ {
			p.items[content].rate, p.items[content].bundle = demand.Content[content], bundles[s.ProducerOf[content]]
		}
	}
	return p, nil
}

// count takes the demand from the measured requests.
func (p *problem) count(ctx context.Context, s *scenario.Scenario, routeOf func(consumer, producer int) *route) error {
	counts := make([]map[int32]float64, s.Contents)
	var total float64
	err := s.Each(ctx, s.Warmup, func(batch []scenario.Request) {
		total += float64(len(batch))
		for _, r := range batch {
			if counts[r.Content] == nil {
				counts[r.Content] = map[int32]float64{}
			}
			counts[r.Content][r.Consumer]++
		}
	})
	for content, byConsumer := range counts {
		var flows []flow
		for _, consumer := range slices.Sorted(maps.Keys(byConsumer)) {
			r := routeOf(int(consumer), int(s.ProducerOf[content]))
			if s.Unstorable(int32(content)) {
				r = &route{path: r.path, cost: r.cost, upstream: []float64{0}} // past every cache
			}
			flows = append(flows, flow{byConsumer[consumer], r})
		}
		p.items[content].rate, p.items[content].bundle = 1/total, newBundle(flows)
	}
	return err
}

func (p *problem) newRoute(path *scenario.Path, freeEnds bool, costScale float64) *route {
	r := &route{path: path, upstream: []float64{0}}
	for i, link := range slices.Backward(path.Links) {
		if !freeEnds || i > 0 && i < len(path.Links)-1 {
			r.cost += float64(p.topology.Links[link].Cost) / costScale
		}
		if _, caches := slices.BinarySearch(p.caches, path.Nodes[i]); caches {
			r.caches, r.upstream = append(r.caches, path.Nodes[i]), append(r.upstream, r.cost)
		}
	}
	slices.Reverse(r.caches)
	slices.Reverse(r.upstream)
	return r
}

func newBundle(flows []flow) *bundle {
	b, index := &bundle{flows: flows}, map[int]int{}
	for _, f := range flows {
		b.total += f.share
		for k, node := range f.caches {
			if _, seen := index[node]; !seen {
				index[node], b.sites = len(b.sites), append(b.sites, site{node: node})
			}
			b.sites[index[node]].share += f.share
			b.sites[index[node]].saved += f.share * f.upstream[k]
		}
	}
	return b
}
