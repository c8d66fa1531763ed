//go:build slow

package loader

import "testing"

// These run random tests for longer than their namesakes do.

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
