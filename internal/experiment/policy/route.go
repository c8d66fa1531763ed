package policy

import (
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

// onPath is a strategy that keeps to the scenario's paths. A request adds to one
// counter, from which drain works out the links' traffic.
type onPath struct {
	*world
	fetch  fetch
	caches []cache // by node
	routes []route
	index  []int // by node; a consumer's plus a producer's is the index of their route
}

// along puts a cache at each node that has slots.
func (w *world) along(build newCache, f fetch) *onPath {
	t := w.Topology
	caches := make([]cache, len(t.Nodes))
	for i, node := range t.Nodes {
		if node.Cache > 0 && build != nil {
			caches[i] = build(w, i)
		}
	}
	p := &onPath{world: w, fetch: f, caches: caches, index: make([]int, len(t.Nodes))}
	_ = p.reroute() // which cannot fail
	return p
}

func (p *onPath) reroute() error {
	w, t, caches := p.world, p.Topology, p.caches
	p.routes = nil
	for _, consumer := range w.Consumers {
		p.index[consumer] = len(p.routes)
		for i, producer := range w.Producers {
			p.index[producer] = i
			var r route
			path, cost := w.Path(consumer, producer), uint64(0)
			for hop, link := range path.Links {
				cost += uint64(t.Links[link].Cost)
				if node := path.Nodes[hop+1]; caches[node] != nil || node == producer {
					s := stop{cache: caches[node], node: node, hops: hop + 1, cost: cost}
					if priced, ok := s.cache.(pricer); ok {
						s.prices = priced.pricing()
					}
					r = append(r, s)
				}
			}
			p.routes = append(p.routes, r)
		}
	}
	return nil
}

func (p *onPath) routeOf(request *scenario.Request) route {
	return p.routes[p.index[request.Consumer]+p.index[request.Producer]]
}

func (p *onPath) serve(request *scenario.Request) int {
	r := p.routeOf(request)
	server := r.producer()
	if !p.Unstorable(request.Content) {
		server = p.fetch(r, request.Content)
	}
	r[server].served++
	last := server
	for r[last].prices != nil && r[last].prices.probing {
		last = p.probe(r, last, request.Content)
	}
	if last == r.producer() {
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
	r, path := p.routeOf(request), p.Path(int(request.Consumer), int(request.Producer))
	return p.Along(path.Links[:r[server].hops], server < r.producer())
}

func (p *onPath) drain() *result.Counts {
	counts := result.NewCounts(p.Scenario)
	for _, consumer := range p.Consumers {
		for _, producer := range p.Producers {
			r, links := p.routes[p.index[consumer]+p.index[producer]], p.Path(consumer, producer).Links
			for i, s := range r {
				counts.Served[s.node] += s.served
				for _, link := range links[:s.hops] {
					counts.Data[link] += s.served
				}
				if s.probed > 0 {
					for _, link := range links[r[i-1].hops:s.hops] {
						counts.Data[link] += s.probed
					}
				}
				r[i].served, r[i].probed = 0, 0
			}
		}
	}
	return counts
}
