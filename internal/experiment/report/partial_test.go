package report

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/experiment/result"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// Any of a sweep's runs may be the ones that finished. Each run's gain spells its place.
func TestAPartialSweepIsTabulatedByItsOwnPoints(t *testing.T) {
	o := scenario.Defaults()
	o.Topology, o.Policies, o.Zipf, o.Runs, o.Contents, o.Warmup, o.Requests = "single", []string{"a", "b"}, []float64{1, 2}, 2, 100, 0, 1
	o.Baseline, o.Shard = "a", scenario.Shard{Part: 1, Of: 1} // whose results are in the order of their turns
	sweep, err := scenario.Load(t.Context(), o)
	if err != nil {
		t.Fatal(err)
	}
	all, err := result.Run(t.Context(), sweep, 1, func(ctx context.Context, s *scenario.Scenario, policy string) (result.Result, error) {
		r, err := result.Of(ctx, s, policy, result.NewCounts(s))
		r.Gain, r.Series = s.Zipf/10+float64(policy[0]-'a')/100, []result.Step{{Requests: 1}}
		return r, err
	})
	if err != nil {
		t.Fatal(err)
	}
	for finished := 1; finished < 1<<len(all)-1; finished++ {
		byTurn, counts := make([]result.Result, len(all)), map[string]int{}
		for i, r := range all {
			if finished>>i&1 == 1 {
				byTurn[i] = r
				counts[fmt.Sprint(*r.Zipf, r.Policy)]++
			}
		}
		r := New(&result.Sweep{Outline: result.OutlineOf(sweep), Results: result.OutlineOf(sweep).Arrange(byTurn)})
		rows := r.resultTable().Rows
		for _, row := range rows {
			zipf, policy, runs, gain := row.Cells[0], row.Cells[1], row.Cells[2], row.Cells[3]
			if len(rows) != len(counts) || runs != fmt.Sprint(counts[zipf+policy]) || !strings.HasPrefix(gain, fmt.Sprintf("%s%d.00", zipf, policy[0]-'a')) {
				t.Fatalf("%08b: the row %q, of %v", finished, row.Cells, counts)
			}
		}
		for name := range figuresOf(r) {
			if !IsFigure(name + ".pdf") {
				t.Fatalf("%s would not be checked before the runs", name)
			}
		}
		if slices.Contains([]int{0b1, 0b110, 0b111, 0b11111, 0b11000000, 0b10010110}, finished) {
			var page strings.Builder
			if err := r.WriteHTML(&page); err != nil || !strings.Contains(page.String(), "Partial results") {
				t.Errorf("%08b: got %v, or a page that passes for whole", finished, err)
			}
		}
	}
}
