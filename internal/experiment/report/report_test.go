package report

import (
	"context"
	"math/cmplx"
	"slices"
	"testing"

	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/recorder"

	"github.com/utilcache/utilcache/internal/base/chart"
	"github.com/utilcache/utilcache/internal/experiment/result"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/internal/experiment/topology"
)

func figuresOf(r *Report) map[string]chart.Figure {
	all := map[string]chart.Figure{}
	for _, s := range r.sections {
		for _, line := range s.Rows {
			for _, f := range line.Figures {
				all[f.Name] = f
			}
		}
	}
	return all
}

// TestCurvesPlotTheirCells reads the lines back off the canvas. The gains are a
// known function of skew, cache size and policy, swept out of order.
func TestCurvesPlotTheirCells(t *testing.T) {
	o := scenario.Defaults()
	o.Policies, o.Zipf, o.CacheRatios = []string{"a", "b"}, []float64{1, 0, 0.5}, []float64{0.2, 0.1}
	o.Contents, o.Warmup, o.Requests, o.Runs = 100, 0, 1, 2
	sweep, err := scenario.Load(t.Context(), o)
	if err != nil {
		t.Fatal(err)
	}
	results, err := result.Run(t.Context(), sweep, 1, func(ctx context.Context, s *scenario.Scenario, policy string) (result.Result, error) {
		r, err := result.Of(ctx, s, policy, result.NewCounts(s))
		r.Gain = 0.01 * float64(s.Run)
		if policy == "b" {
			r.Gain += s.Zipf * s.CacheRatio
		}
		return r, err
	})
	if err != nil {
		t.Fatal(err)
	}
	r := New(&result.Sweep{Outline: result.OutlineOf(sweep), Results: results})
	f := figuresOf(r)["gain-by-zipf-cache-0.2"]
	var canvas recorder.Canvas
	f.Paint(draw.NewCanvas(&canvas, f.Width, f.Height))
	var lines [][]float64
	var bars []float64
	for _, action := range canvas.Actions {
		switch s, ok := action.(*recorder.Stroke); {
		case !ok:
		case len(s.Path) == 3 && s.Path[1].Pos.X > s.Path[0].Pos.X && s.Path[2].Pos.X > s.Path[1].Pos.X:
			lines = append(lines, []float64{float64(s.Path[0].Pos.Y), float64(s.Path[1].Pos.Y), float64(s.Path[2].Pos.Y)})
		case len(s.Path) == 2 && s.Path[0].Pos.X == s.Path[1].Pos.X:
			bars = append(bars, float64(s.Path[1].Pos.Y-s.Path[0].Pos.Y))
		}
	}
	if len(lines) != 2 {
		t.Fatalf("%d lines through three rising skews, want 2", len(lines))
	}
	near := func(a, b float64) bool { return a-b < 0.01 && b-a < 0.01 }
	a, b := lines[0], lines[1]
	point := (b[2] - b[0]) / 20 // of gain, on the page
	if point <= 0 || !near(a[0], a[2]) || !near(a[0], b[0]) || !near(b[1]-b[0], 10*point) {
		t.Errorf("lines at %v and %v, want one flat and one rising evenly from it", a, b)
	}
	// Gains of 1% and 2% give ±6.353 points, by t = 12.706.
	if n := len(slices.DeleteFunc(bars, func(h float64) bool { return !near(h, 12.706*point) })); n != 6 {
		t.Errorf("%d intervals of the right height, want 6", n)
	}
	if row := r.resultTable().Rows[1]; !row.Best || !slices.Equal(row.Cells[:4], []string{"1", "20%", "b", "21.50 ± 6.35"}) {
		t.Errorf("second row: %+v", row)
	}
}

func TestLayoutKeepsNeighboursNear(t *testing.T) {
	for _, name := range []string{"single", "tree", "grid:8", "grid:30"} {
		top, err := topology.Options{}.Open(name, 1)
		if err != nil {
			t.Fatal(err)
		}
		positions := layOut(top)
		for _, l := range top.Links {
			if d := cmplx.Abs(positions[l.A] - positions[l.B]); !(d > 0.02 && d < 3) {
				t.Fatalf("%s: a link of length %g", name, d)
			}
		}
	}
}
