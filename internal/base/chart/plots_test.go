package chart

import (
	"testing"

	"gonum.org/v1/plot"
)

func TestAxesHoldTheirRange(t *testing.T) {
	for _, span := range [][2]float64{{0, 0}, {100, 100}, {-3, -3}, {-0.2, 41}, {66.01, 66.02}, {0, 3e9}} {
		var a plot.Axis
		RoundOut(&a, span[0], span[1])
		if n := len(a.Tick.Marker.Ticks(a.Min, a.Max)); a.Min > span[0]+1e-9 || a.Max < span[1]-1e-9 || n < 3 || n > 8 {
			t.Errorf("%v: %d ticks from %g to %g", span, n, a.Min, a.Max)
		}
	}
}
