package report

import (
	"bytes"
	"context"
	"math/cmplx"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/recorder"

	"github.com/utilcache/utilcache/internal/experiment/result"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/internal/experiment/topology"
	"github.com/utilcache/utilcache/internal/testenv"
)

func figuresOf(r *Report) map[string]figure {
	all := map[string]figure{}
	for _, s := range r.sections {
		for _, line := range s.Rows {
			for _, f := range line.Figures {
				all[f.name] = f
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
	f.paint(draw.NewCanvas(&canvas, f.width, f.height))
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

func TestAxesHoldTheirRange(t *testing.T) {
	for _, span := range [][2]float64{{0, 0}, {100, 100}, {-3, -3}, {-0.2, 41}, {66.01, 66.02}, {0, 3e9}} {
		var a plot.Axis
		roundOut(&a, span[0], span[1])
		if n := len(a.Tick.Marker.Ticks(a.Min, a.Max)); a.Min > span[0]+1e-9 || a.Max < span[1]-1e-9 || n < 3 || n > 8 {
			t.Errorf("%v: %d ticks from %g to %g", span, n, a.Min, a.Max)
		}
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

func TestWordsSurviveAShell(t *testing.T) {
	words := []string{"--zipf=0.6,1", "", "a b", "it's", "$HOME;*", "Zürich", "a\n'\\\xff\u202e"}
	line := strings.Join(mapped(words, shellWord), " ")
	out, err := exec.Command(testenv.Tool(t, "bash"), "-c", `printf '%s\0' `+line).Output()
	if want := strings.Join(words, "\x00") + "\x00"; err != nil || !bytes.Equal(out, []byte(want)) {
		t.Errorf("%s gave %q, %v", line, out, err)
	}
}
