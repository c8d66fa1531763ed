package plan

import (
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

func TestAStoppedJobKeepsItsFinishedPlans(t *testing.T) {
	o := scenario.Defaults()
	o.Contents, o.Zipf = 50, []float64{0.6, 0.8}
	sweep := must(scenario.Load(t.Context(), o))
	job := Job{Planners: []string{OfflineGreedy, "unknown"}, NoBounds: true}
	results, err := job.Run(t.Context(), sweep)
	if err == nil || len(results) != 1 || !results[0].Partial || results[0].Gain <= 0 || job.Size(sweep) != 4 {
		t.Fatalf("got %+v, %v", results, err)
	}
	var table strings.Builder
	if err := WriteTable(&table, o.Grid(), results); err != nil || !strings.Contains(table.String(), "Partial results") {
		t.Errorf("got %v from\n%s", err, &table)
	}
}
