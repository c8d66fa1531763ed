package scenario

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/utilcache/utilcache/internal/base/printable"
)

// Grid is what a sweep varies. Its results are ordered by variant, exponent, cache ratio or size, policy and run.
type Grid struct {
	Axes        []Axis      `json:"axes,omitempty"`
	Zipf        []float64   `json:"zipf"`
	CacheRatios []float64   `json:"cache_ratios,omitempty"`
	CacheSizes  []ByteCount `json:"cache_sizes,omitempty"`
	Policies    []string    `json:"policies"`
	Runs        int         `json:"runs"`
	Seed        uint64      `json:"seed"`
}

// Axis is any other flag that has several values. Each combination of the axes' values is a variant.
type Axis struct {
	Flag   string   `json:"flag"`
	Values []string `json:"values"`
}

// Grid returns what the options vary.
func (o *Options) Grid() Grid {
	return Grid{o.Axes, o.Zipf, o.CacheRatios, o.CacheSizes, o.Policies, o.Runs, o.Seed}
}

// Variants returns their number, or one more than MaxVariants.
func (g Grid) Variants() int {
	count := 1
	for _, a := range g.Axes {
		count = min(count*len(a.Values), MaxVariants+1)
	}
	return count
}

// Choice returns which of an axis's values a variant has. The last axis changes fastest.
func (g Grid) Choice(variant, axis int) int {
	return variant / Grid{Axes: g.Axes[axis+1:]}.Variants() % len(g.Axes[axis].Values)
}

// Value returns a variant's value of a flag, which is empty unless that is an axis.
func (g Grid) Value(variant int, flag string) string {
	for i, a := range g.Axes {
		if a.Flag == flag {
			return a.Values[g.Choice(variant, i)]
		}
	}
	return ""
}

// Head starts a text table's titles with those of the axes.
func (g Grid) Head() (cells string) {
	for _, a := range g.Axes {
		cells += printable.Line(strings.ReplaceAll(a.Flag, "-", " ")) + "\t"
	}
	return cells
}

// Row starts a row under Head.
func (g Grid) Row(variant int) (cells string) {
	for _, a := range g.Axes {
		cells += printable.Line(g.Value(variant, a.Flag)) + "\t"
	}
	return cells
}

// Points is ordered by variant, exponent, cache ratio or size, and run.
func (g Grid) Points() (all []Point) {
	for variant := range g.Variants() {
		seed, err := strconv.ParseUint(g.Value(variant, "seed"), 10, 64)
		if err != nil {
			seed = g.Seed
		}
		for _, exponent := range g.Zipf {
			for _, p := range g.caches() {
				p.Variant, p.Zipf, p.Seed = variant, exponent, seed
				seeds := newRandom(seed, forRuns)
				for p.Run = 1; p.Run <= g.Runs; p.Run++ {
					all = append(all, p)
					p.Seed = seeds.next() >> 16 // few enough digits for any JSON reader or spreadsheet
				}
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
func (g Grid) Cells() int {
	return g.Variants() * len(g.Zipf) * max(len(g.CacheRatios)+len(g.CacheSizes), 1)
}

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
