package tests

import "testing"

func TestDemoPaysLessWithCostAwareness(t *testing.T) {
	demo, checkClean := startLab(t, "demo", "--json")
	gain := map[string]float64{}
	for _, run := range decode[[]labRun](t, demo.wait()) {
		if run.HitRatio <= 0 || run.HitRatio >= 1 || run.Rate <= 0 || run.Lost != 0 {
			t.Errorf("implausible: %+v", run)
		}
		gain[run.Policy] = run.Gain
	}
	checkClean()
	if plain := gain["lce-lrumap"]; plain <= 0 || gain["u-lrumap"] < 1.1*plain || gain["utility"] < 1.2*plain {
		t.Errorf("cost awareness should gain clearly more: %v", gain)
	}
}
