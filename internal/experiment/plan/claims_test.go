//go:build reproduce

package plan

import (
	"path/filepath"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

func TestBudgetOnTableOne(t *testing.T) {
	const ends = ":consumers=50,producers=100"
	for name, c := range map[string]struct{ contents, requests, m int }{
		"grid:consumers=20,producers=100": {100, 1000, 300},
		"expander" + ends:                 {100, 2000, 400},
		"barabasi-albert" + ends:          {100, 2000, 400},
		"small-world" + ends:              {100, 2000, 400},
		"watts-strogatz" + ends:           {100, 2000, 400},
		"erdos-renyi" + ends:              {100, 2000, 400},
		"Geant2012.graphml":               {100, 1000, 144},
		"Abilene.graphml":                 {10, 100, 28},
		"DeutscheTelekom.graphml":         {100, 1000, 304},
	} {
		t.Run(name, func(t *testing.T) {
			if filepath.Ext(name) != "" {
				name = testenv.Data(t, "topologies", name)
			}
			p := tableOne(t, name, c.contents, int64(c.requests), 1.2)
			if gain, b := nearBound(t, new(budgetNetwork), p, c.m-c.contents, 0.99); gain <= b.Equal {
				t.Errorf("gain %v does not pass the equal-capacity bound %v", gain, b.Equal)
			}
		})
	}
}
