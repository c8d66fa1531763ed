package ulc

import (
	"math/rand/v2"
	"testing"
)

const slots = 1024

// misses gives a tracker Data whose w̄ is 100. The ULC of some share of them is 1.
func misses(t *Tracker, n int, share float64) {
	random := rand.New(rand.NewPCG(1, uint64(n)))
	for i := range n {
		cost := 100.0
		if random.Float64() < share {
			cost = 1
		}
		t.Sample(uint64(i), cost, 100, true)
	}
}

func TestOnlyAnUnusualShareOfSurprisesIsAMove(t *testing.T) {
	for _, usual := range []float64{0, 0.02, 0.3, 0.6} {
		tracker := NewTracker(Clock{}, slots, true)
		if misses(tracker, 1_000_000, usual); tracker.Era > 0 {
			t.Errorf("%v of the samples are always surprises, and it saw %d moves", usual, tracker.Era)
		}
		if misses(tracker, 1024, usual+0.25); tracker.Era == 0 {
			t.Errorf("from %v, it saw no move", usual)
		}
	}
}

func TestAMoveIsSeenRightAfterAnother(t *testing.T) {
	tracker := NewTracker(Clock{}, slots, true)
	for _, share := range []float64{0, 0.5, 0, 0.5} {
		misses(tracker, tracker.missed.block, share)
	}
	if tracker.Era != 2 {
		t.Errorf("it saw %d moves", tracker.Era)
	}
}

func TestAMoveIsSeenAcrossAReload(t *testing.T) {
	for share, want := range map[float64]uint32{0: 7, 0.5: 8} {
		tracker := NewTracker(Clock{Era: 7}, slots, true)
		tracker.Adopt()
		if misses(tracker, 10_000, share); tracker.Era != want {
			t.Errorf("with %v of surprises the era is %d, want %d", share, tracker.Era, want)
		}
	}
}

func TestAPolicyBlindToCostHasOneRoundAfterAMove(t *testing.T) {
	tracker := NewTracker(Clock{}, slots, false)
	for rounds, share := range []float64{0.1, 0.9} {
		misses(tracker, 2*tracker.missed.block-1, share)
		for range 1000 {
			tracker.Advance(slots, 0)
		}
		if got := tracker.Ticks / (Round / 8); got != uint32(8*rounds) {
			t.Errorf("after %d moves, %d eighths of a round have passed", rounds, got)
		}
	}
}
