package scenario

import "fmt"

// Grid is what a sweep varies. Its results are ordered by exponent, cache ratio, policy and run.
type Grid struct {
	Zipf        []float64 `json:"zipf"`
	CacheRatios []float64 `json:"cache_ratios,omitempty"`
	Policies    []string  `json:"policies"`
	Runs        int       `json:"runs"`
	Seed        uint64    `json:"seed"`
}

// Grid returns what the options vary.
func (o *Options) Grid() Grid { return Grid{o.Zipf, o.CacheRatios, o.Policies, o.Runs, o.Seed} }

// Points is ordered by exponent, then cache ratio, then run.
func (g Grid) Points() (all []Point) {
	ratios := g.CacheRatios
	if len(ratios) == 0 {
		ratios = []float64{0}
	}
	for _, exponent := range g.Zipf {
		for _, ratio := range ratios {
			seed, seeds := g.Seed, newRandom(g.Seed, forRuns)
			for run := range g.Runs {
				all = append(all, Point{exponent, ratio, run + 1, seed})
				seed = seeds.next() >> 16 // few enough digits for any JSON reader or spreadsheet
			}
		}
	}
	return all
}

func (g Grid) cells() int { return len(g.Zipf) * max(len(g.CacheRatios), 1) }

// Size returns the number of results.
func (g Grid) Size() int { return g.cells() * len(g.Policies) * g.Runs }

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
		policy, cell, run := i%policies, i/policies%g.cells(), i/policies/g.cells()
		turns = append(turns, Turn{cell*g.Runs + run, g.Policies[policy], (cell*policies+policy)*g.Runs + run})
	}
	return turns
}
