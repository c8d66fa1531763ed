package tests

import (
	"fmt"
	"os/exec"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

// Long memory loses to recency on real traces, unless it adapts.
func TestUtilityLeadsOnWebTraces(t *testing.T) {
	t.Parallel()
	for trace, contents := range map[string]float64{"web07.txt": 20484, "web12.txt": 13756} {
		// The kernel's coin has no seed, and the lab gives its LRU map one CPU, on which it does best.
		// The narrowest leads are then 9.5% in one run, and 2.4% in the mean of the three of docs/policies.md.
		for slots, want := range map[float64]struct {
			lead float64
			runs string
		}{128: {0.09, "1"}, 1024: {0.02, "3"}} {
			r := start(t, testenv.Namespace(t), exec.Command(binary, "lab", "--topology", "single", "--json",
				"--trace", testenv.Data(t, "traces", trace), "--warmup", "0", "--link-costs", "10,100,1000", "--cache-ratio", fmt.Sprint(slots/contents),
				"--policy", "utility,u-lru,u-lrumap", "--runs", want.runs)).wait()
			gain := meanGains(decode[[]simRun](t, r))
			lead := gain["utility"]/max(gain["u-lru"], gain["u-lrumap"]) - 1
			t.Logf("%s, %v slots: a lead of %.4f, from %v", trace, slots, lead, gain)
			if len(gain) != 3 || !(lead >= want.lead) || gain["utility"] < 1.05*gain["u-lru"] {
				t.Errorf("%s, %v slots: want a lead of %v, and of 0.05 over u-lru", trace, slots, want.lead)
			}
		}
	}
}
