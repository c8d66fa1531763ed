package bench

import (
	"slices"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

// Run itself fails if a packet leaves the path that a case names.
func TestEveryCaseRuns(t *testing.T) {
	testenv.Root(t)
	results, err := Run(t.Context(), Options{Rounds: 1})
	if err != nil {
		t.Fatal(err)
	}
	var names []string
	for _, r := range results {
		names = append(names, r.Name)
	}
	if want := []string{"pass", "hit", "miss", "data", "veth-hit"}; !slices.Equal(names, want) {
		t.Errorf("got %v, want %v", names, want)
	}
}

func TestResultIsTheRatioOfMedians(t *testing.T) {
	s := series{values: []float64{30, 900, 20, 40, 10}, baselines: []float64{10, 10, 10, 10, 10}}
	if r := s.result(); r.Value != 30 || r.Baseline != 10 || r.Ratio != 3 || r.Spread != 2.0/3 {
		t.Errorf("got %+v", r)
	}
}
