package policies

import (
	"math"
	"runtime"
	"testing"

	"github.com/utilcache/utilcache/internal/base/sets"
)

func TestSlotBytesIsWhatAStoreTakes(t *testing.T) {
	const slots = 1 << 16
	for _, name := range []string{"lce-lru", "lce-lfu", "utility"} {
		p, _ := Find(name)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		store := sets.New(p.Rank, sets.InSlots(slots))
		runtime.ReadMemStats(&after)
		runtime.KeepAlive(store)
		if took, said := float64(after.TotalAlloc-before.TotalAlloc)/slots, sets.SlotBytes(p.Rank); math.Abs(said/took-1) > 0.05 {
			t.Errorf("%s: a slot takes %.0f bytes, not %.0f", name, took, said)
		}
	}
}
