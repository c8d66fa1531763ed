package scenario

import (
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"
)

func sized(t *testing.T, sizes string, change func(*Options)) *Scenario {
	t.Helper()
	o := Defaults()
	o.Topology, o.Contents, o.Warmup, o.Requests = "single", 20_000, 0, 1000
	if err := o.Sizes.Set(sizes); err != nil {
		t.Fatal(err)
	}
	change(&o)
	w, err := Load(t.Context(), o)
	if err != nil {
		t.Fatal(err)
	}
	return w.First
}

func TestSizesFollowTheirDistributionAndTheSeed(t *testing.T) {
	uniform := sized(t, "10-19", func(*Options) {}).Sizes()
	if distinct := slices.Compact(slices.Sorted(slices.Values(uniform))); len(distinct) != 10 || distinct[0] != 10 || distinct[9] != 19 {
		t.Errorf("10-19 gave %v", distinct)
	}
	same := sized(t, "10-19", func(o *Options) { o.Topology, o.CacheSizes, o.Zipf = "tree", []ByteCount{100}, []float64{1} })
	if other := sized(t, "10-19", func(o *Options) { o.Seed++ }); !slices.Equal(uniform, same.Sizes()) || slices.Equal(uniform, other.Sizes()) {
		t.Error("the seed, and nothing else, should fix the sizes")
	}
	var logs []float64
	for _, size := range sized(t, "lognormal:4KB,1.5", func(*Options) {}).Sizes() {
		logs = append(logs, math.Log(float64(size)))
	}
	if mean, sigma := stat.MeanStdDev(logs, nil); math.Abs(math.Exp(mean)/4000-1) > 0.03 || math.Abs(sigma-1.5) > 0.03 {
		t.Errorf("lognormal:4KB,1.5 has the median %.0f and the sigma %.3f", math.Exp(mean), sigma)
	}
}

func TestSegmentsShareTheirObjectsBytes(t *testing.T) {
	for name, c := range map[string]struct {
		cut    func(*Options)
		budget ByteCount
		want   []int64
		most   int
	}{
		"whole":    {func(*Options) {}, 10, []int64{10}, 1},
		"by size":  {func(o *Options) { o.SegmentSize = 4 }, 6, []int64{4, 4, 2}, 2},
		"by count": {func(o *Options) { o.Segments = 3 }, 9, []int64{3, 3, 4}, 2},
	} {
		s := sized(t, "10", func(o *Options) { o.Contents, o.CacheSizes = 1, []ByteCount{c.budget}; c.cut(o) })
		var got []int64
		for content := range int32(s.Contents) {
			got = append(got, s.Size(content))
		}
		if most := s.Most(s.Topology.Caches()[0]); !slices.Equal(got, c.want) || most != c.most {
			t.Errorf("%s: the sizes are %v, of which %d fit", name, got, most)
		}
	}
}

func TestATracesSizesOverrideThoseDrawn(t *testing.T) {
	for text, want := range map[string][]int64{"id,size\na,5\nb,900\na,7\n": {7, 900}, "a\nb\na\n": {50, 50}} {
		path := filepath.Join(t.TempDir(), "trace.csv")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		s := sized(t, "50", func(o *Options) { o.Trace, o.Requests, o.CacheSizes = path, Auto, []ByteCount{100} })
		noted := strings.Contains(strings.Join(s.Topology.Notes, "\n"), "override --sizes")
		if own := want[1] == 900; !slices.Equal(s.Sizes(), want) || noted != own || s.Unstorable(0) || s.Unstorable(1) != own {
			t.Errorf("%q: the sizes are %v, with the notes %q", text, s.Sizes(), s.Topology.Notes)
		}
	}
}
