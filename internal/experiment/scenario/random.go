package scenario

import "math/bits"

// purpose names one of a seed's random streams. Each choice has its own, so that
// no flag disturbs the draws of another.
type purpose uint64

const (
	forRuns purpose = iota + 1
	forLinkCosts
	forContentCosts
	forPlacement
	forContents
	forConsumers
	forArrivals
	forCommands // and up
)

// These lie past every stream of a command, so that theirs keep their numbers.
const (
	forWorkloads purpose = 1<<32 + iota
	forSizes
)

// random is SplitMix64. It inlines, and its output cannot change with Go's version.
type random uint64

func newRandom(seed uint64, p purpose) random {
	r := random(seed)
	r = random(r.next() + uint64(p))
	return random(r.next())
}

func (r *random) next() uint64 {
	*r += 0x9e3779b97f4a7c15
	z := uint64(*r)
	z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return z ^ z>>31
}

// below draws from 0 to n-1.
func (r *random) below(n int) int {
	high, _ := bits.Mul64(r.next(), uint64(n))
	return int(high)
}

// SeedFor derives the seed of a command's nth random stream, such as a node's
// coin. It is independent of the scenario's own draws.
func (s *Scenario) SeedFor(n int) uint64 {
	return uint64(newRandom(s.Seed, forCommands+purpose(n)))
}
