//go:build slow

package lab

import (
	"slices"
	"testing"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

func TestAnLRUMapIsFilledFromOneCPU(t *testing.T) {
	s := load(t, "single", func(o *scenario.Options) { small(o); o.CacheRatios, o.Requests = []float64{0.1}, 20_000 })
	var hits []uint64
	for range 4 {
		r, err := start(t, s, "lce-lrumap", Options{Window: 1}).Measure(t.Context(), nil)
		must(t, err)
		hits = append(hits, r.Hits)
	}
	if slices.Min(hits) == 0 || slices.Min(hits) != slices.Max(hits) {
		t.Errorf("one seed gave %v hits", hits)
	}
}
