//go:build slow

package loader

import (
	"math"
	"testing"

	"github.com/utilcache/utilcache/internal/base/sets"
)

// A test "at length" is a longer run of its namesake.

func TestKernelDecidesAsTheModelDoesAtLength(t *testing.T) {
	t.Parallel()
	kernelDecidesAsTheModelDoes(t, "set", Config{Capacity: 11}, 70_000) // it sees enough requests to age
	kernelDecidesAsTheModelDoes(t, "per-byte", Config{Capacity: 37, MaxData: 1450, PerByte: true}, 6000)
	kernelDecidesAsTheModelDoes(t, "budget", Config{Budget: sets.Budget{Bytes: 180_000, Most: 600, Largest: 1400, Overhead: 10}}, 6000) // two shards
	kernelDecidesAsTheModelDoes(t, "blocks-per-byte", Config{Size: minSize, PerByte: true}, 3000)
}

func TestReadingInPlaceChangesNothingAtLength(t *testing.T) {
	t.Parallel()
	readingInPlaceChangesNothing(t, 4000)
}

func TestParsersAgreeAtLength(t *testing.T) {
	t.Parallel()
	parsersAgree(t, 40_000)
}

func TestCoinAdmitsInProportionAtLength(t *testing.T) {
	t.Parallel()
	eachCostMap(t, func(t *testing.T, policy string) { testCoin(t, policy, 2000) })
}

func TestTwoCPUsNeverTearDataAtLength(t *testing.T) { twoCPUsNeverTearData(t, 500_000) }

func TestTheLRUMapFollowsAChangeUpstream(t *testing.T) {
	t.Parallel()
	u := newUplinks(t, "u-lrumap", 10)
	u.run(1)
	fresh, _ := u.run(1)
	for _, cost := range []uint32{10000, 10} {
		u.costs[1] = cost
		u.run(4)
		// The links are equally popular, so a fresh node gains no less at the higher cost.
		if gain, claimed := u.run(1); gain < 0.9*fresh || math.Abs(claimed-1) > 0.1 {
			t.Errorf("at a cost of %d the gain is %.3f of %.3f, and the saving %.2f of the truth", cost, gain, fresh, claimed)
		}
		if most, err := u.MaxCost(); err != nil || most != float64(max(u.costs[0], cost)) {
			t.Errorf("at a cost of %d, w̄max is %v (%v)", cost, most, err)
		}
	}
}
