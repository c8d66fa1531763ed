//go:build slow

package loader

import (
	"math"
	"testing"
)

// A test "at length" is a longer run of its namesake.

func TestKernelDecidesAsTheModelDoesAtLength(t *testing.T) {
	t.Parallel()
	kernelDecidesAsTheModelDoes(t, map[int]int{11: 70_000, 37: 15_000}) // the single set sees enough requests to age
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
