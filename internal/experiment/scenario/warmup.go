package scenario

import (
	"math"
	"sort"
)

// A warm-up that is left to the workload is a multiple of shortestWarmup.
const shortestWarmup, longestWarmup = 100_000, 20_000_000

// settleWarmup gives a synthetic workload the time to teach the caches its popularity. Policies that count
// requests need far longer than LRU does to fill, so a short warm-up would skew the comparison.
func (s *Scenario) settleWarmup() {
	if s.Warmup != Auto {
		return
	}
	slots, needed := float64(s.Topology.Slots()), 0.0
	for _, src := range s.sources {
		held := min(slots*src.share/s.meanSegments(src), float64(src.objects))
		needed = max(needed, requestsToLearn(int(held), src.objects, src.exponent, src.q)/src.share)
	}
	if needed > longestWarmup {
		s.Topology.Notef("the warm-up stops at %d requests, and these caches need about %.1g; --warmup sets it", longestWarmup, needed)
	}
	s.Warmup = shortestWarmup * int64(max(1, math.Ceil(min(needed, longestWarmup)/shortestWarmup)))
}

// requestsToLearn returns how long it takes until the objects that are worth holding have each been asked for 32 times.
// It leaves out the rarest of them, which bring the last 2% of the hits.
func requestsToLearn(held, objects int, exponent, q float64) float64 {
	const times, share = 32, 0.98
	scaled := func(rank float64) float64 { return 1 + (rank-1)/(1+q) } // to the power of -exponent, a rank's weight
	// weight sums the weights of the first ranks, as an integral.
	weight := func(ranks int) float64 {
		power := 1 - exponent + 1e-9 // never 0
		return 1 + (1+q)*(math.Pow(scaled(float64(ranks)+0.5), power)-math.Pow(scaled(1.5), power))/power
	}
	rarest := 1 + sort.Search(held, func(rank int) bool { return weight(rank+1) >= share*weight(held) })
	return times * weight(objects) * math.Pow(scaled(float64(rarest)), exponent)
}

// SteadyFor returns the requests between swaps of a popular set, or infinity.
func (s *Scenario) SteadyFor() float64 {
	requests := math.Inf(1)
	for _, src := range s.sources {
		if src.shift > 0 {
			requests = min(requests, float64(src.shift))
		}
	}
	return requests
}
