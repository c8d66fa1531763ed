package tests

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

// Long memory loses to recency on real traces, unless it adapts.
func TestUtilityKeepsUpOnWebTraces(t *testing.T) {
	for trace, contents := range map[string]float64{"web07.txt": 20484, "web12.txt": 13756} {
		for _, slots := range []float64{128, 1024} {
			r := start(t, testenv.Namespace(t), exec.Command(binary, "lab", "--topology", "single", "--json",
				"--trace", testenv.Data(t, "traces", trace), "--warmup", "0", "--cache-ratio", fmt.Sprint(slots/contents),
				"--policy", "utility,u-lru,u-lrumap")).wait()
			var runs []labRun
			if err := json.Unmarshal([]byte(r.stdout), &runs); err != nil || len(runs) != 3 {
				t.Fatal(err, r)
			}
			t.Logf("%s, %v slots: %.3f against %.3f and %.3f", trace, slots, runs[0].Gain, runs[1].Gain, runs[2].Gain)
			if runs[0].Gain < 0.98*max(runs[1].Gain, runs[2].Gain) {
				t.Fail()
			}
		}
	}
}
