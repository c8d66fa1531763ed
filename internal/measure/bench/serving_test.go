package bench

import (
	"log/slog"
	"slices"
	"strings"
	"testing"
)

func TestOtherWorkIsNotTakenOffAServersTime(t *testing.T) {
	for _, c := range []struct {
		shares []float64
		want   float64
		warns  bool
	}{
		{[]float64{0.02}, 0.02, false},
		{[]float64{0.9, 0.3, 0.04}, 0.04, false},
		{slices.Repeat([]float64{0.9}, restTries), 0, true},
	} {
		var log strings.Builder
		tries := 0
		got, err := Options{Logger: slog.New(slog.NewTextHandler(&log, nil))}.awaitRest(func() (float64, error) {
			tries++
			return c.shares[tries-1], nil
		})
		if err != nil || got != c.want || (log.Len() > 0) != c.warns {
			t.Errorf("%v: got %v, %v and the log %q; want %v", c.shares, got, err, log.String(), c.want)
		}
	}
}
