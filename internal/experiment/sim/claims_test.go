//go:build reproduce

package sim

import (
	"testing"

	"github.com/utilcache/utilcache/internal/experiment/policy"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

func TestTheDefaultWarmupComesNearTheSteadyGain(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		topology    string
		zipf, ratio float64
	}{{"single", 0.8, 0.1}, {"single", 0.5, 0.002}, {"line:3", 0.8, 0.02}} {
		gainAfter := func(warmup int64) (float64, int64) {
			s := load(t, func(o *scenario.Options) {
				o.Topology, o.Contents, o.Zipf, o.CacheRatios, o.Warmup = c.topology, 50_000, []float64{c.zipf}, []float64{c.ratio}, warmup
			})
			return run(t, s, "utility", policy.Defaults()).Gain, s.Warmup
		}
		gain, warmup := gainAfter(scenario.Auto)
		if steady, _ := gainAfter(4 * warmup); gain < 0.95*steady {
			t.Errorf("%+v: the gain is %.4f after %d requests, and %.4f after four times as many", c, gain, warmup, steady)
		}
	}
}
