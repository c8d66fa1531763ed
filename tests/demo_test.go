package tests

import "testing"

func TestDemoPaysLessWithCostAwareness(t *testing.T) {
	t.Parallel()
	demo, checkClean := startLab(t, "demo", "--json")
	gain := map[string]float64{}
	for _, run := range decode[[]labRun](t, demo.wait()) {
		if run.HitRatio <= 0 || run.HitRatio >= 1 || run.Rate <= 0 || run.Lost != 0 {
			t.Errorf("implausible: %+v", run)
		}
		gain[run.Policy] = run.Gain
	}
	checkClean()
	for _, c := range []struct {
		better, worse string
		times         float64
	}{
		{"lce-lfu", "lce-lru", 1.35},
		{"utility", "lce-lfu", 1.2},
		{"u-lrumap", "lce-lrumap", 1.1},
	} {
		times := gain[c.better] / gain[c.worse]
		t.Logf("%s has %.3f times the gain of %s", c.better, times, c.worse)
		if gain[c.worse] <= 0 || times < c.times {
			t.Errorf("%s should have %v times the gain of %s: %v", c.better, c.times, c.worse, gain)
		}
	}
}
