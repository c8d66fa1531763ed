package sim

import (
	"math"
	"testing"

	"github.com/utilcache/utilcache/internal/experiment/policy"
	"github.com/utilcache/utilcache/internal/experiment/result"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

func near(a, b float64) bool { return math.Abs(a-b) <= 1e-9*math.Abs(b) }

func small(o *scenario.Options) {
	o.Contents, o.Warmup, o.Requests, o.LinkCosts, o.CacheRatios = 300, 700, 2500, []uint32{10, 100}, []float64{0.1}
}

// A run's figures come from counts by link, and its parts' from each request's outcome.
func TestPartsAddUpUnderEveryPolicy(t *testing.T) {
	for _, name := range policy.Names() {
		if name == "static" || name == "budget" {
			continue
		}
		r := run(t, load(t, func(o *scenario.Options) {
			small(o)
			if o.Segments, o.Every = 3, 1000; name == "belady" {
				o.Topology = "single"
			}
			o.Workloads = []scenario.Workload{{Name: "a", Share: 0.8, Shift: 900}, {Name: "b", Zipf: new(1.2), Contents: 40}}
		}), name, policy.Defaults())
		var steps, workloads result.Measures
		add := func(sum *result.Measures, m result.Measures, requests uint64) {
			share := float64(requests) / float64(r.Requests)
			sum.Hits += m.Hits
			sum.LinkCost += share * m.LinkCost
			sum.LatencyMS += share * m.LatencyMS
			sum.MeanHops += share * m.MeanHops
			sum.ProducerLoad += share * m.ProducerLoad
			sum.NoCacheLinkCost += share * m.NoCacheLinkCost
		}
		var before uint64
		for _, step := range r.Series {
			add(&steps, step.Measures, step.Requests-before)
			before = step.Requests
		}
		for _, w := range r.Workloads {
			add(&workloads, w.Measures, w.Requests)
		}
		for _, sum := range []result.Measures{steps, workloads} {
			if sum.Hits != r.Hits || !near(sum.LinkCost, r.LinkCost) || !near(sum.LatencyMS, r.LatencyMS) || !near(sum.MeanHops, r.MeanHops) ||
				!near(sum.ProducerLoad, r.ProducerLoad) || !near(sum.NoCacheLinkCost, r.NoCacheLinkCost) {
				t.Errorf("%s: the parts add up to %+v, but the run has %+v", name, sum, r)
			}
		}
		if len(r.Series) != 3 || math.Abs(float64(r.Workloads[0].Requests)-2000) > 80 || r.HitRatio > *r.ByteHitRatio {
			t.Errorf("%s: got %+v", name, r)
		}
	}
}

// One LRU cache keeps an object's segments together, so it acts as one with a slot for each object.
func TestSegmentsKeepTheRequests(t *testing.T) {
	single := func(segments int) result.Result {
		return run(t, load(t, func(o *scenario.Options) { small(o); o.Topology, o.Segments = "single", segments }), "lce-lru", policy.Defaults())
	}
	whole, cut := single(0), single(7)
	if whole.ByteHitRatio != nil || cut.Hits != whole.Hits || !near(cut.Gain, whole.Gain) || !near(*cut.ByteHitRatio, whole.HitRatio) ||
		cut.Slots != 7*whole.Slots || *cut.Segments != 7*whole.Requests {
		t.Errorf("whole %+v\ncut %+v", whole, cut)
	}
}

func TestOnePlainWorkloadChangesNothing(t *testing.T) {
	plain := run(t, load(t, small), "utility", policy.Defaults())
	named := run(t, load(t, func(o *scenario.Options) { small(o); o.Workloads = []scenario.Workload{{Name: "all"}} }), "utility", policy.Defaults())
	if named.Gain != plain.Gain || named.Workloads[0].Hits != plain.Hits {
		t.Errorf("plain %+v\nnamed %+v", plain, named)
	}
}
