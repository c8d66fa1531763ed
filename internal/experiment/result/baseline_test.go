package result

import (
	"encoding/json"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// twoPolicies has b ahead of a by 1, 2 and 3 points, on seeds that move both by far more.
// At the second exponent it is behind by as much.
func twoPolicies() (results []Result) {
	for _, zipf := range []float64{1, 2} {
		for _, policy := range []string{"b", "a"} {
			for run := 1; run <= 3; run++ {
				r := Result{Policy: policy, Zipf: &zipf, Run: run, Seed: uint64(7 * run), Gain: 0.2 * float64(run), LinkCost: 50}
				if policy == "b" {
					r.Gain += 0.01 * float64(run) * (3 - 2*zipf)
					r.LinkCost = 40
				}
				results = append(results, r)
			}
		}
	}
	return results
}

func TestComparePairsBySeed(t *testing.T) {
	all := sweepOf(twoPolicies(), "a").Runs()
	for i, want := range map[int][2]float64{0: {0.01, 0.02}, 2: {0.03, 0.02}, 3: {0, 0}, 6: {-0.01, -0.02}} {
		b := all[i].Baseline
		near(t, "a run's difference", b.Difference.Gain, want[0], 1e-12)
		near(t, "their mean", b.Summary.Gain.Mean, want[1], 1e-12)
	}
	s := all[0].Baseline.Summary
	near(t, "the interval, by t = 4.3027", s.Gain.CI95, 0.024841, 1e-6)
	if s.Runs != 3 || s.Clear(s.Gain) || !s.Clear(s.LinkCost) || s.Clear(s.HitRatio) || s.ByteHitRatio != nil {
		t.Errorf("got %+v", s)
	}
}

func TestCompareLeavesOutRunsWithNoPartner(t *testing.T) {
	all := sweepOf(slices.Delete(twoPolicies(), 3, 4), "a").Runs()
	if all[0].Baseline != nil || all[1].Baseline.Summary.Runs != 2 {
		t.Fatalf("got %+v and %+v", all[0].Baseline, all[1].Baseline)
	}
	near(t, "the mean of the other two", all[1].Baseline.Summary.Gain.Mean, 0.025, 1e-12)
	if one := sweepOf(slices.Delete(twoPolicies(), 3, 5), "a").Runs()[2].Baseline; one.Summary != nil {
		t.Errorf("one pair has the interval %+v", one.Summary)
	}
}

func TestCompareNeedsOnlyTheJSON(t *testing.T) {
	plain, err := json.Marshal(sweepOf(twoPolicies(), "").Runs())
	if err != nil || strings.Contains(string(plain), "baseline") {
		t.Fatalf("got %v and %s", err, plain)
	}
	text, err := json.Marshal(sweepOf(twoPolicies(), "a").Runs())
	if err != nil {
		t.Fatal(err)
	}
	var read []Result
	if err := json.Unmarshal(text, &read); err != nil {
		t.Fatal(err)
	}
	if !reflect.DeepEqual(sweepOf(read, "a").Runs(), sweepOf(twoPolicies(), "a").Runs()) {
		t.Errorf("the comparison changed on its way through\n%s", text)
	}
}
