package pktgen

import (
	"fmt"
	"math"
	"math/bits"
)

// maxZipfContents keeps the table, 8 bytes a content, within 256 MB.
const maxZipfContents = 1 << 25

// Zipf is the distribution in which rank i, from 0, has a probability in
// proportion to (i+1)^-exponent. Goroutines may share one.
type Zipf struct {
	// Walker's alias method: a draw picks a column, then a coin keeps that
	// rank or takes its alias.
	columns []zipfColumn
}

type zipfColumn struct{ keep, alias uint32 }

// NewZipf takes any exponent from 0, which is uniform.
func NewZipf(contents int, exponent float64) (*Zipf, error) {
	return NewZipfMandelbrot(contents, exponent, 0)
}

// NewZipfMandelbrot flattens the head by q, from 0: the weight of rank i is (i+1+q)^-exponent.
func NewZipfMandelbrot(contents int, exponent, q float64) (*Zipf, error) {
	if !(q >= 0) || math.IsInf(q, 0) {
		return nil, fmt.Errorf("a Zipf–Mandelbrot q is a number from 0 up, not %v", q)
	}
	if contents < 1 || contents > maxZipfContents {
		return nil, fmt.Errorf("a Zipf catalogue holds 1 to %d contents, not %d", maxZipfContents, contents)
	}
	if !(exponent >= 0) || math.IsInf(exponent, 0) {
		return nil, fmt.Errorf("a Zipf exponent is a number from 0 up, not %v", exponent)
	}
	weight := func(rank int) float64 { return math.Pow(1+float64(rank)/(1+q), -exponent) }
	columns := make([]zipfColumn, contents)
	var mean float64
	for rank := contents - 1; rank >= 0; rank-- {
		mean += weight(rank) / float64(contents)
	}
	// Weights descend, so one sweep from both ends fills each light column
	// from the heaviest rank that has weight to spare.
	heavy, spare := 0, weight(0)/mean
	for light := contents - 1; heavy < light; {
		if spare >= 1 {
			w := min(weight(light)/mean, 1)
			columns[light] = zipfColumn{threshold(w), uint32(heavy)}
			spare -= 1 - w
			light--
		} else {
			columns[heavy] = zipfColumn{threshold(spare), uint32(heavy + 1)}
			heavy++
			spare += weight(heavy)/mean - 1
		}
	}
	columns[heavy].alias = uint32(heavy)
	return &Zipf{columns}, nil
}

func threshold(p float64) uint32 { return uint32(max(p, 0) * math.MaxUint32) }

// Rank turns 64 uniformly random bits into a rank, in constant time.
func (z *Zipf) Rank(random uint64) int {
	rank, coin := bits.Mul64(random, uint64(len(z.columns)))
	column := z.columns[rank]
	// An assignment compiles to a conditional move; a branch here is a coin toss.
	if uint32(coin>>32) >= column.keep {
		rank = uint64(column.alias)
	}
	return int(rank)
}
