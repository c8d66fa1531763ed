package bench

import (
	"log/slog"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

// Run itself fails if a packet leaves the path that a case names.
func measured(t *testing.T, opts Options, want ...string) {
	t.Helper()
	testenv.Root(t)
	opts.Rounds, opts.Logger = 1, slog.New(slog.DiscardHandler)
	results, err := Run(t.Context(), opts)
	if err != nil {
		t.Fatal(err)
	}
	var names []string
	for _, r := range results {
		names = append(names, r.Name)
	}
	if !slices.Equal(names, want) {
		t.Errorf("got %v, want %v", names, want)
	}
}

func TestAgainstNDND(t *testing.T) {
	opts := Options{Full: true, NDND: testenv.NDND(t), Only: regexp.MustCompile("peer|p50|^front|8000/.*ndnd")}
	measured(t, opts, "peer", "peer/xdp=native", "peer-forward",
		"serving/hit/8000/ndnd", "serving/hit/8000/front-ndnd", "serving/miss/8000/ndnd", "serving/miss/8000/front-ndnd", "rtt/p50", "front/uncacheable")
}

func TestAgainstNFD(t *testing.T) {
	measured(t, Options{NFD: testenv.NFD(t), Only: regexp.MustCompile("peer|8000/front")},
		"peer/nfd", "peer-forward/nfd", "serving/hit/8000/front-nfd", "serving/miss/8000/front-nfd")
}

func TestSegments(t *testing.T) {
	measured(t, Options{Only: regexp.MustCompile("^(hit-8k|data-8k/ndnlp)$")}, "hit-8k", "data-8k/ndnlp")
}

func TestStagesOfSeveralPolicies(t *testing.T) {
	measured(t, Options{Policies: []string{"u-lrumap", "utility"}, Only: regexp.MustCompile("admit")}, "stage/admit/policy=u-lrumap", "stage/admit/policy=utility")
	for want, policies := range map[string][]string{"twice": {"lcu", "lcu"}, "static": {"lcu", "static"}, "unknown": {"lcu", "x"}} {
		if _, err := Run(t.Context(), Options{Policies: policies}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %q", policies, err, want)
		}
	}
}

func TestPageDrawsTheStepsOfWholePolicies(t *testing.T) {
	var results []Result
	for i, s := range (variant{}).stages("lcu", "gdsf").cases[:8] {
		s.add([]float64{110, 107, 460, 777, 988, 1399}[i%6], 0)
		results = append(results, s.result())
	}
	var html strings.Builder
	if err := Page(results).Write(&html); err != nil {
		t.Fatal(err)
	}
	for text, want := range map[string]bool{
		">lcu</text>": true, ">350</text>": true, ">317</text>": true, ">1399</text>": true, "<td>-3</td><td>&#43;353</td>": true,
		">gdsf</text>": false, ">-3</text>": false,
	} {
		if strings.Contains(html.String(), text) != want {
			t.Errorf("%s is on the page: %t", text, !want)
		}
	}
}

func TestFormats(t *testing.T) {
	s := series{name: "hit", unit: unitTime, values: []float64{30, 900, 20, 40, 10}, baselines: []float64{10, 10, 10, 10, 10}}
	results := []Result{s.result()}
	var csv, rounds strings.Builder
	if err := WriteCSV(&csv, results); err != nil || !strings.Contains(csv.String(), "\nhit,30,ns/packet,10,3,0.66") {
		t.Errorf("%v\n%s", err, &csv)
	}
	if err := WriteBenchstat(&rounds, results); err != nil || !strings.Contains(rounds.String(), "\nBenchmarkUtilcache/hit 1 900 ns/packet 90 ratio\n") {
		t.Errorf("%v\n%s", err, &rounds)
	}
}
