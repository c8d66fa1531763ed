package tests

import (
	"math"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

func TestLabAgreesWithSimOnSizes(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	type run struct {
		Policy       string
		Gain         float64
		ByteHitRatio float64 `json:"byte_hit_ratio"`
		NoCache      float64 `json:"no_cache_link_cost"`
		Lost         int
	}
	for _, sizes := range []string{
		"--policy lce-lru,utility --sizes 100-8000 --cache-size 600KB",
		"--policy utility --sizes lognormal:3KB,1 --segment-size 8000 --cache-size 600KB --optimize bytes",
		"--policy utility --sizes 100-8000 --cache-ratio 8% --optimize bytes",
	} {
		flags := strings.Fields(sizes + " --topology single --contents 2000 --warmup 5000 --requests 15000 --json")
		simulated := decode[[]run](t, utilcache(t, slices.Concat([]string{"sim", "--sets"}, flags)...))
		for i, got := range decode[[]run](t, utilcache(t, slices.Concat([]string{"lab", "--window", "2"}, flags)...)) {
			want := simulated[i]
			t.Logf("%s: sim %+v, lab %+v", sizes, want, got)
			// Names hash to other sets, which is worth up to a point.
			if got.Lost > 0 || got.NoCache != want.NoCache || !(math.Abs(got.Gain-want.Gain) < 0.015) || !(math.Abs(got.ByteHitRatio-want.ByteHitRatio) < 0.015) {
				t.Errorf("%s: the lab differs", sizes)
			}
		}
	}
}

// Three objects fill the budget to the byte, whatever their names take, and one byte less holds two.
func TestLabCountsTheObjectsOwnBytes(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	trace := tempFile(t, "trace.csv", "id,size\n"+strings.Repeat("a,1\nthe-longest-name-that-a-trace-has,8672\nb,1327\n", 10))
	for size, hits := range map[string]int{"10000": 27, "9999": 0} {
		got := decode[[]labRun](t, utilcache(t, "lab", "--topology", "single", "--trace", trace, "--policy", "lce-lru", "--window", "1", "--json", "--cache-size", size))[0]
		if got.Hits != hits || got.Lost > 0 {
			t.Errorf("%s bytes: got %+v, want %d hits", size, got, hits)
		}
	}
}

func TestLabAsksForSegmentsAndEmitsASize(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	args := append(strings.Fields("lab --topology single --sizes 20KB --contents 1000 --cache-size 8MB --optimize bytes --dry-run --emit-configs"), dir)
	if r := utilcache(t, args...); r.code == 0 || !strings.Contains(r.stderr, "--segment-size") {
		t.Errorf("whole objects: %v", r)
	}
	if r := utilcache(t, append(args, "--segment-size", "8000")...); r.code != 0 {
		t.Fatal(r)
	}
	files, err := filepath.Glob(filepath.Join(dir, "*", "node.yaml"))
	if must(t, err); len(files) != 1 {
		t.Fatalf("wrote %q", files)
	}
	// A tenth or so of a node's memory is not its objects'.
	if r := utilcache(t, "run", "--check", "-c", files[0]); r.code != 0 || !regexp.MustCompile(`size: (8[6-9]\d\d|9\d\d\d)KiB\s+optimize: bytes`).MatchString(readText(t, files[0])) {
		t.Errorf("%v\n%s", r, readText(t, files[0]))
	}
}
