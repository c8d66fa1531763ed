package policy

import (
	"reflect"
	"testing"

	"github.com/utilcache/utilcache/internal/experiment/result"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

func TestRoutesThatAreLaidAgainLoseNoCounts(t *testing.T) {
	o := scenario.Defaults()
	o.Topology, o.Contents, o.Warmup, o.Requests = "ba:40,2,cache=5", 300, 0, 50_000
	sweep, err := scenario.Load(t.Context(), o)
	if err != nil {
		t.Fatal(err)
	}
	counts := func(kept int) *result.Counts {
		n, err := Build(t.Context(), sweep.First, "gdsf", Defaults(), nil) // which probes
		if err != nil {
			t.Fatal(err)
		}
		n.strategy.(*onPath).kept = make([]way, kept)
		if err := sweep.First.Each(t.Context(), 0, func(batch []scenario.Request) {
			for i := range batch {
				n.Serve(&batch[i], 0)
			}
		}); err != nil {
			t.Fatal(err)
		}
		return n.Drain()
	}
	if few, all := counts(2), counts(keptRoutes(sweep.First)); !reflect.DeepEqual(few, all) {
		t.Errorf("with two routes kept the counts are %v, and with all %v", few, all)
	}
}
