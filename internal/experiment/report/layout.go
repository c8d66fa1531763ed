package report

import (
	"math"
	"math/cmplx"
	"math/rand/v2"

	"github.com/utilcache/utilcache/internal/experiment/topology"
)

// A spring holds two nodes at a distance.
type spring struct {
	a, b   int
	length float64
}

// layOut places nodes, as complex numbers, so that distances follow hop counts:
// stress minimized by stochastic gradient descent (Zheng, Pawar and Goodman).
// Geography would crowd a backbone's core into a corner of the picture.
func layOut(t *topology.Topology) []complex128 {
	random := rand.New(rand.NewPCG(1, 1)) // one topology, one picture
	positions := make([]complex128, len(t.Nodes))
	for i := range positions {
		positions[i] = complex(random.Float64(), random.Float64())
	}
	all, longest := springs(t, random), 1.0
	for _, s := range all {
		longest = max(longest, s.length)
	}
	const rounds, lastStep = 60, 0.01
	for round := range rounds {
		step := longest * longest * math.Pow(lastStep/(longest*longest), float64(round)/(rounds-1))
		random.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
		for _, s := range all {
			apart := positions[s.a] - positions[s.b]
			move := apart * complex(min(step/(s.length*s.length), 1)*(1-s.length/max(cmplx.Abs(apart), 1e-9))/2, 0)
			positions[s.a] -= move
			positions[s.b] += move
		}
	}
	level(positions, t.WithRole(topology.Producer))
	chain := longest > float64(len(positions))-2
	for i, p := range positions {
		switch {
		case chain: // descent leaves it slightly bent
			positions[i] = complex(real(p), 0)
		case len(positions) > 100: // magnify the crowded middle
			positions[i] = cmplx.Rect(math.Pow(cmplx.Abs(p), 0.75), cmplx.Phase(p))
		}
	}
	return positions
}

// springs joins every pair of nodes or, in a large graph, neighbours and a sample.
func springs(t *topology.Topology, random *rand.Rand) (all []spring) {
	const most = 300_000
	neighbours := t.Neighbours()
	join := func(a, b, hops int) {
		length := float64(hops)
		for _, end := range []int{a, b} {
			if len(neighbours[end]) == 1 {
				length -= 0.3 // a leaf keeps close to its router
			}
		}
		all = append(all, spring{a, b, length})
	}
	for _, l := range t.Links {
		join(l.A, l.B, 1)
	}
	for _, from := range random.Perm(len(t.Nodes)) {
		if len(all) > most {
			break
		}
		hops := map[int]int{from: 0}
		for queue := []int{from}; len(queue) > 0; queue = queue[1:] {
			for _, next := range neighbours[queue[0]] {
				if _, seen := hops[next]; !seen {
					hops[next], queue = hops[queue[0]]+1, append(queue, next)
					join(from, next, hops[next])
				}
			}
		}
	}
	return all
}

// level centres a picture and turns its long axis flat, with producers to the right.
func level(positions []complex128, producers []int) {
	var centre, moment, upstream complex128
	for _, p := range positions {
		centre += p / complex(float64(len(positions)), 0)
	}
	for _, p := range positions {
		moment += (p - centre) * (p - centre)
	}
	turn := cmplx.Rect(1, -cmplx.Phase(moment)/2)
	for _, i := range producers {
		upstream += (positions[i] - centre) * turn
	}
	if real(upstream) < 0 {
		turn = -turn
	}
	for i, p := range positions {
		positions[i] = (p - centre) * turn
	}
}
