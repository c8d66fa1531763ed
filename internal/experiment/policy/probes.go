package policy

import "github.com/utilcache/utilcache/internal/base/ulc"

// advanceEvery is in requests to a node, and stands for the period at which the agent counts hits.
const advanceEvery = 1024

// prices is what a cost-aware cache knows of costs. As in a node, now and then a hit sends a probe,
// whose Data prices the content anew.
type prices struct {
	*estimator
	tracker        *ulc.Tracker
	key            uint64
	stored         table[price]
	requests, hits uint64
	saved          float64
	probing        bool // the last request
}

// price is what a content's Data last came with.
type price struct {
	ulc   float32
	round uint8
}

// pricer is a cache that has prices, unless it returns nil.
type pricer interface{ pricing() *prices }

func newPrices(w *world, node int, coin bool) *prices {
	return &prices{
		estimator: newEstimator(w, coin), tracker: ulc.NewTracker(ulc.Clock{}, w.Topology.Nodes[node].Cache, true),
		key: w.SeedFor(node), stored: newTable[price](w),
	}
}

func (p *prices) pricing() *prices { return p }

// probes counts a request, and reports whether it is a hit that sends a probe. Such a hit is left
// for the probe's Data to count.
func (p *prices) probes(content int32, hit bool) bool {
	if p.requests++; p.requests%advanceEvery == 0 {
		p.tracker.Advance(p.hits, p.saved)
		p.hits, p.saved = 0, 0
	}
	if p.probing = false; hit {
		hash, stored := hashOf(p.key, content), p.stored.get(content)
		p.hits, p.saved = p.hits+1, p.saved+float64(stored.ulc)
		if p.probing = stored.round != p.tracker.RoundOf(hash); p.probing {
			p.tracker.Probe(hash, float64(stored.ulc))
		}
	}
	return p.probing
}

// arrive takes a Data's ULC, and returns w̄ as it was before, and whether costs have moved.
func (p *prices) arrive(content int32, cost float64) (before float64, moved bool) {
	hash, mean := hashOf(p.key, content), p.mean(content)
	paid := price{float32(cost), p.tracker.RoundOf(hash)}
	*p.stored.at(content) = paid
	replaces, moved := p.tracker.Sample(hash, float64(paid.ulc), mean, mean >= 0)
	if moved {
		p.forget()
	}
	if before = p.sample(content, cost); replaces {
		p.restart(content, cost)
	}
	return before, moved
}

// value is the w̄ of a stored content, or its price if w̄ was forgotten.
func (p *prices) value(content int32) float64 {
	if mean := p.mean(content); mean >= 0 {
		return mean
	}
	return float64(p.stored.get(content).ulc)
}

// hashOf stands in for the datapath's keyed hash of a name. It is MurmurHash3's finalizer.
func hashOf(key uint64, content int32) uint64 {
	h := key ^ uint64(content)
	h = (h ^ h>>33) * 0xff51afd7ed558ccd
	h = (h ^ h>>33) * 0xc4ceb9fe1a85ec53
	return h ^ h>>33
}
