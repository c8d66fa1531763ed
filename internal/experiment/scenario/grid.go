package scenario

import "fmt"

// Grid is what a sweep varies. Its results are ordered by exponent, cache ratio or size, policy and run.
type Grid struct {
	Zipf        []float64   `json:"zipf"`
	CacheRatios []float64   `json:"cache_ratios,omitempty"`
	CacheSizes  []ByteCount `json:"cache_sizes,omitempty"`
	Policies    []string    `json:"policies"`
	Runs        int         `json:"runs"`
	Seed        uint64      `json:"seed"`
}

// Grid returns what the options vary.
func (o *Options) Grid() Grid {
	return Grid{o.Zipf, o.CacheRatios, o.CacheSizes, o.Policies, o.Runs, o.Seed}
}

// Points is ordered by exponent, then cache ratio or size, then run.
func (g Grid) Points() (all []Point) {
	for _, exponent := range g.Zipf {
		for _, p := range g.caches() {
			p.Zipf, p.Seed = exponent, g.Seed
			seeds := newRandom(g.Seed, forRuns)
			for p.Run = 1; p.Run <= g.Runs; p.Run++ {
				all = append(all, p)
				p.Seed = seeds.next() >> 16 // few enough digits for any JSON reader or spreadsheet
			}
		}
	}
	return all
}

// caches has a point for each size that the caches take.
func (g Grid) caches() (all []Point) {
	for _, ratio := range g.CacheRatios {
		all = append(all, Point{CacheRatio: ratio})
	}
	for _, size := range g.CacheSizes {
		all = append(all, Point{CacheSize: size})
	}
	if all == nil {
		return []Point{{}}
	}
	return all
}

// Cells returns the number of points, with the runs of one counted once.
func (g Grid) Cells() int { return len(g.Zipf) * max(len(g.CacheRatios)+len(g.CacheSizes), 1) }

// Size returns the number of results.
func (g Grid) Size() int { return g.Cells() * len(g.Policies) * g.Runs }

// Shard is one part of a sweep, counted from 1. The zero Shard is all of it.
type Shard struct {
	Part int `json:"part"`
	Of   int `json:"of"`
}

func (s Shard) String() string { return fmt.Sprintf("%d/%d", s.Part, s.Of) }

// Valid reports whether s names a part.
func (s Shard) Valid() bool { return 1 <= s.Part && s.Part <= s.Of && s.Of <= MaxRuns }

// Turn is one policy at one point.
type Turn struct {
	Point  int // an index into Points
	Policy string
	Index  int // among the whole sweep's results
}

// Turns returns a shard's runs, in the order in which they start. A shard takes a stretch of
// the sweep seed by seed, so each gets a like mix of slow and fast runs, and few scenarios to build.
func (g Grid) Turns(s Shard) (turns []Turn) {
	from, to := 0, g.Size()
	if s.Valid() {
		from, to = (s.Part-1)*to/s.Of, s.Part*to/s.Of
	}
	policies := len(g.Policies)
	for i := from; i < to; i++ {
		policy, cell, run := i%policies, i/policies%g.Cells(), i/policies/g.Cells()
		turns = append(turns, Turn{cell*g.Runs + run, g.Policies[policy], (cell*policies+policy)*g.Runs + run})
	}
	return turns
}
