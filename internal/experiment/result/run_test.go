package result

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

func TestAStoppedSweepKeepsItsFinishedRuns(t *testing.T) {
	o := options(t)
	o.Policies, o.Zipf, o.Runs, o.Warmup, o.Requests = []string{"x", "y"}, []float64{0, 1}, 3, 0, 10
	failure, calls := errors.New("failed"), 0
	results, err := Run(t.Context(), load(t, o), 1, func(ctx context.Context, s *scenario.Scenario, policy string) (Result, error) {
		r, err := Of(ctx, s, policy, NewCounts(s))
		if r.Gain = float64(s.Run); policy == "y" {
			r.Gain *= 10
		}
		if calls++; calls == 6 {
			err = failure
		}
		return r, err
	})
	if !errors.Is(err, failure) || len(results) != 5 {
		t.Fatalf("got %d results, %v", len(results), err)
	}
	// Only x at the first exponent has a second run, and that has no partner.
	out := &Sweep{Outline: &Outline{Grid: o.Grid(), Baseline: "x"}, Results: results}
	runs := out.Runs()
	if s := runs[0].Summary; s == nil || s.Runs != 2 || s.Gain.Mean != 1.5 {
		t.Errorf("the first group has the summary %+v", s)
	}
	if y := runs[2]; !y.Partial || y.Summary != nil || y.Baseline.Difference.Gain != 9 || y.Baseline.Summary != nil {
		t.Errorf("a lone run is %+v, against %+v", y, y.Baseline)
	}
	var table strings.Builder
	if err := out.WriteTable(&table); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"POLICY RUNS GAIN", " x 2 1.5000 ±6.3531 ", " y 1 10.0000 0.", " y 1 +9.0000 ", "after 5 of its 12 runs"} {
		if !strings.Contains(strings.Join(strings.Fields(table.String()), " "), want) {
			t.Errorf("no %q in\n%s", want, &table)
		}
	}
	if _, row := csvRows(t, out); row["partial"] != "true" {
		t.Errorf("the CSV has %v", row)
	}
}

// With several workers, a later run may finish where an earlier one did not.
func TestRunsOfTwoPointsAreNoGroup(t *testing.T) {
	g := Outline{Grid: scenario.Grid{Zipf: []float64{1}, CacheRatios: []float64{0.1, 0.2}, Policies: []string{"x"}, Runs: 2}}
	results := g.Arrange([]Result{{Policy: "x", Run: 1}, {}, {}, {Policy: "x", Run: 2}})
	if len(split(results)) != 2 || slices.ContainsFunc(results, func(r Result) bool { return r.Summary != nil }) || g.PointOf(results[1]) != 3 {
		t.Errorf("got %+v", results)
	}
}
