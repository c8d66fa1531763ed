package policy

import (
	"math/rand/v2"
	"testing"
)

func TestASparseTableIsAMap(t *testing.T) {
	got, want, random := newTable[int](&world{}), map[int32]int{}, rand.New(rand.NewPCG(1, 2))
	for step := range 50_000 {
		if step == 30_000 {
			got.clear()
			clear(want)
		}
		written, read := random.Int32N(20_000), random.Int32N(20_000)
		*got.at(written) += step
		want[written] += step
		if got.get(read) != want[read] || got.used != len(want) {
			t.Fatalf("step %d: content %d has %d among %d, want %d among %d", step, read, got.get(read), got.used, want[read], len(want))
		}
	}
}
