package report

import (
	"context"
	"html"
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/recorder"

	"github.com/utilcache/utilcache/internal/experiment/result"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// madeUp reports on the policies a and b, with the figures that fill gives them.
func madeUp(t *testing.T, baseline string, runs int, fill func(*result.Result)) (*Report, string) {
	t.Helper()
	o := scenario.Defaults()
	o.Policies, o.Baseline, o.Contents, o.Warmup, o.Requests, o.Runs = []string{"a", "b"}, baseline, 100, 0, 1, runs
	sweep, err := scenario.Load(t.Context(), o)
	if err != nil {
		t.Fatal(err)
	}
	results, err := result.Run(t.Context(), sweep, 1, func(ctx context.Context, s *scenario.Scenario, policy string) (result.Result, error) {
		r, err := result.Of(ctx, s, policy, result.NewCounts(s))
		fill(&r)
		return r, err
	})
	if err != nil {
		t.Fatal(err)
	}
	r := New(&result.Sweep{Outline: result.OutlineOf(sweep), Results: results})
	var page strings.Builder
	if err := r.WriteHTML(&page); err != nil {
		t.Fatal(err)
	}
	return r, page.String()
}

func TestPageHasOnlyWhatRunsHave(t *testing.T) {
	_, page := madeUp(t, "", 1, func(*result.Result) {})
	for _, title := range []string{"Byte hit", "Differences", "Over time", "Workloads"} {
		if strings.Contains(page, title) {
			t.Errorf("a plain run's page has %q", title)
		}
	}
}

func TestDifferencesAreTabulatedAndPlotted(t *testing.T) {
	fill := func(r *result.Result) {
		r.Gain, r.ByteHitRatio = 0.2*float64(r.Run), new(0.5)
		if r.Policy == "a" {
			r.Gain, r.ByteHitRatio = r.Gain+0.01*float64(r.Run), new(0.25)
		}
	}
	r, _ := madeUp(t, "b", 3, fill)
	if rows := r.differences()[0].Table.Rows; len(rows) != 1 || !slices.Equal(rows[0].Cells[:4], []string{"a", "+2.00 ± 2.48", "+0.00 ± 0.00", "* -25.00 ± 0.00"}) {
		t.Errorf("got %+v", rows)
	}
	if svg, err := figuresOf(r)["byte-hit-ratio-difference"].SVG(); err != nil || !strings.Contains(string(svg), ">-25.00<") {
		t.Errorf("got %v and %s", err, svg)
	}
	if _, page := madeUp(t, "b", 1, fill); !strings.Contains(page, "needs --runs") || strings.Contains(page, "±") {
		t.Error("one run's page has an interval, or does not say how to get one")
	}
}

// TestTimelinePlotsTheSeries reads the lines back off the canvas. Only b's hit ratio rises.
func TestTimelinePlotsTheSeries(t *testing.T) {
	const steps = 3 * mostSteps
	r, page := madeUp(t, "", 1, func(r *result.Result) {
		for i := range steps {
			step := result.Step{Requests: uint64(100 * (i + 1))}
			if r.Policy == "b" {
				step.HitRatio = float64(i) / steps
			}
			r.Series = append(r.Series, step)
		}
	})
	f := figuresOf(r)["hit-ratio-over-time"]
	var canvas recorder.Canvas
	f.Paint(draw.NewCanvas(&canvas, f.Width, f.Height))
	var halves [][2]float64
	for _, action := range canvas.Actions {
		if s, ok := action.(*recorder.Stroke); ok && len(s.Path) == mostSteps {
			halves = append(halves, [2]float64{float64(s.Path[99].Pos.Y - s.Path[0].Pos.Y), float64(s.Path[199].Pos.Y - s.Path[100].Pos.Y)})
		}
	}
	if len(halves) != 2 || halves[0] != [2]float64{} || halves[1][0] < 30 || math.Abs(halves[1][0]-halves[1][1]) > 0.01 {
		t.Errorf("the lines' halves rise by %v, want one flat and one rising evenly", halves)
	}
	if !strings.Contains(page, "600 steps are joined into 200") || !strings.Contains(page, "(thousands)") {
		t.Error("the page does not say that steps are joined, or in what unit")
	}
}

func TestWorkloadNamesStayText(t *testing.T) {
	const name = `</td><img src=x alt="&amp;">`
	_, page := madeUp(t, "", 1, func(r *result.Result) {
		r.Workloads = []result.Workload{{Name: name + "\u202e", Requests: 1234, Measures: result.Measures{Gain: 0.5}}}
	})
	if strings.Contains(page, "<img") || !strings.Contains(page, html.EscapeString(name)+"\ufffd</td><td>1,234</td><td>50.00</td>") {
		t.Errorf("the workload's row is wrong in\n%s", page)
	}
}
