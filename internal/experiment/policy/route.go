package policy

import (
	"math/bits"
	"slices"

	"github.com/utilcache/utilcache/internal/experiment/result"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// cache is one node's store and its rule of replacement.
type cache interface {
	// request reports whether a content is held.
	request(content int32) bool
	// offer brings the Data for a request that missed.
	offer(content int32, d data)
}

// newCache makes the cache of a node that has slots.
type newCache func(w *world, node int) cache

// data is how far a Data packet has come.
type data struct {
	ulc  float64
	hops int
}

// stop is a node that may answer a request.
type stop struct {
	cache  cache   // nil at the producer
	prices *prices // if the cache has any
	node   int
	hops   int    // from the consumer
	cost   uint64 // from the consumer
	served uint64
	// probed counts the Data that came for probes, over the links from the stop before.
	probed uint64
}

// route is a path's caches, from the consumer's end, and then its producer.
type route []stop

func (r route) producer() int { return len(r) - 1 }

// find asks each cache in turn, and returns the stop that answers.
func (r route) find(content int32) int {
	for i := range r.producer() {
		if r[i].cache.request(content) {
			return i
		}
	}
	return r.producer()
}

// offer brings the Data from one stop to the cache of another.
func (w *world) offer(r route, server, at int, content int32) {
	ulc := r[server].cost - r[at].cost
	if server == r.producer() {
		ulc += w.OriginCost(content)
	}
	r[at].cache.offer(content, data{float64(ulc), r[server].hops - r[at].hops})
}

// fetch passes one request along a route and its Data back. It returns the stop that answered.
type fetch func(r route, content int32) (server int)

// maxKeptHops bounds the routes that a run keeps at once.
const maxKeptHops = 1 << 20

// keptRoutes is a power of two: enough for every pair, if that is within maxKeptHops.
func keptRoutes(s *scenario.Scenario) int {
	return 1 << bits.Len(uint(min(s.Pairs()-1, int(maxKeptHops/2/s.MeanHops()))))
}

// onPath is a strategy that keeps to the scenario's paths. A request adds to one
// counter, from which settle works out the links' traffic.
type onPath struct {
	*world
	fetch  fetch
	caches []cache // by node
	kept   []way   // by the low bits of a pair's number
	counts *result.Counts
	last   int // the furthest stop that the latest request reached, with its probes
}

// way is a pair's route, laid out when a request needs it.
type way struct {
	route
	links []int
	pair  int // plus 1, or 0 for none
}

// along puts a cache at each node that has slots.
func (w *world) along(build newCache, f fetch) *onPath {
	caches := make([]cache, len(w.Topology.Nodes))
	for i, node := range w.Topology.Nodes {
		if node.Cache > 0 {
			caches[i] = build(w, i)
		}
	}
	return &onPath{w, f, caches, make([]way, keptRoutes(w.Scenario)), result.NewCounts(w.Scenario), 0}
}

func (p *onPath) reroute() error {
	clear(p.kept)
	return nil
}

func (p *onPath) wayOf(consumer, producer int32) *way {
	pair := p.Pair(int(consumer), int(producer))
	w := &p.kept[pair&(len(p.kept)-1)]
	if w.pair != pair+1 {
		p.lay(w, int(consumer), int(producer))
	}
	return w
}

// lay gives the room of one pair's way to another's.
func (p *onPath) lay(w *way, consumer, producer int) {
	p.settle(w)
	w.pair, w.links = p.Pair(consumer, producer)+1, p.AppendLinks(w.links[:0], consumer, producer)
	w.route = slices.Grow(w.route[:0], len(w.links))
	node, cost := consumer, uint64(0)
	for hop, i := range w.links {
		link := &p.Topology.Links[i]
		if node, cost = link.Across(node), cost+uint64(link.Cost); p.caches[node] != nil || node == producer {
			s := stop{cache: p.caches[node], node: node, hops: hop + 1, cost: cost}
			if priced, ok := s.cache.(pricer); ok {
				s.prices = priced.pricing()
			}
			w.route = append(w.route, s)
		}
	}
}

func (p *onPath) serve(request *scenario.Request) int {
	r := p.wayOf(request.Consumer, request.Producer).route
	server := r.producer()
	if !p.Unstorable(request.Content) {
		server = p.fetch(r, request.Content)
	}
	r[server].served++
	last := server
	for r[last].prices != nil && r[last].prices.probing {
		last = p.probe(r, last, request.Content)
	}
	if p.last = last; last == r.producer() {
		p.contentCost += p.OriginCost(request.Content)
	}
	return server
}

// probe fetches a content for a stop that has it, and returns the stop that answered.
// Its Data counts on the links, but nobody counts as having served a request.
func (p *onPath) probe(r route, from int, content int32) int {
	server := from + 1 + p.fetch(r[from+1:], content)
	p.offer(r, server, from, content)
	for at := from + 1; at <= server; at++ {
		r[at].probed++
	}
	return server
}

func (p *onPath) outcome(request *scenario.Request, server int) scenario.Outcome {
	w := p.wayOf(request.Consumer, request.Producer)
	o := p.Along(w.links[:w.route[server].hops], server < w.producer())
	if o.ProbeCost = w.route[p.last].cost - w.route[server].cost; o.Hit && p.last == w.producer() {
		o.ProbeCost += p.OriginCost(request.Content)
	}
	return o
}

// settle moves a way's counters into the counts.
func (p *onPath) settle(w *way) {
	var passing uint64
	for i := w.producer(); i >= 0; i-- {
		s, from := &w.route[i], 0
		if i > 0 {
			from = w.route[i-1].hops
		}
		p.counts.Served[s.node] += s.served
		passing += s.served
		for _, link := range w.links[from:s.hops] {
			p.counts.Data[link] += passing + s.probed
			p.counts.Probed[link] += s.probed
		}
		s.served, s.probed = 0, 0
	}
}

func (p *onPath) drain() (counts *result.Counts) {
	for i := range p.kept {
		p.settle(&p.kept[i])
	}
	counts, p.counts = p.counts, result.NewCounts(p.Scenario)
	return counts
}
