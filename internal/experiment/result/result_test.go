package result

import (
	"context"
	"encoding/csv"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/internal/testenv"
)

func uncachedCounts(t *testing.T, s *scenario.Scenario) *Counts {
	c := NewCounts(s)
	for _, r := range drain(t, s.Stream(), 256)[s.Warmup:] {
		c.Served[r.Producer]++
		for _, link := range s.Path(int(r.Consumer), int(r.Producer)).Links {
			c.Data[link]++
		}
		if s.ContentCost != nil {
			c.ContentCost += uint64(s.ContentCost[r.Content])
		}
	}
	return c
}

func TestResult(t *testing.T) {
	o := options(t)
	o.Trace = write(t, "t.csv", "consumer,content,producer\n"+strings.Repeat("u,x,p\n", 5))
	s := load(t, o).First
	// One request goes to p, three hit at a, and one is lost.
	r, err := Of(t.Context(), s, "x", &Counts{
		Served: []uint64{2: 3, 6: 1, 7: 0}, Data: []uint64{0: 4, 3: 1, 4: 1, 6: 1, 8: 0}, Probed: make([]uint64, 9),
		Lost: new(uint64(1)), Elapsed: 2 * time.Second,
	})
	got := []float64{float64(r.Requests), float64(r.Hits), r.HitRatio, r.LatencyMS, r.LinkCost, r.Gain, r.MeanHops, r.ProducerLoad, r.RequestsPerSecond}
	if want := []float64{5, 3, 0.75, 6.5, 25.75, 0.7425, 1.75, 0.25, 2.5}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}
}

// A plain LRU on the scenario's requests and paths must give Icarus's figures.
func TestWideMatchesIcarus(t *testing.T) {
	o := scenario.Defaults()
	o.Topology, o.Trace, o.Warmup = testenv.Data(t, "icarus", "wide.json"), testenv.Data(t, "icarus", "wide-requests.csv"), 5000
	s := load(t, o).First
	c, caches := NewCounts(s), make([][]int32, len(s.Topology.Nodes))
	for i, r := range drain(t, s.Stream(), 256) {
		if i == int(s.Warmup) {
			c = NewCounts(s)
		}
		path := s.Path(int(r.Consumer), int(r.Producer))
		for hop, node := range path.Nodes[1:] {
			c.Data[path.Links[hop]]++
			held := slices.Contains(caches[node], r.Content)
			cache := append(slices.DeleteFunc(caches[node], func(c int32) bool { return c == r.Content }), r.Content)
			caches[node] = cache[max(len(cache)-s.Topology.Nodes[node].Cache, 0):]
			if held || node == int(r.Producer) {
				c.Served[node]++
				break
			}
		}
	}
	r, err := Of(t.Context(), s, "lce-lru", c)
	expected, readErr := os.ReadFile(testenv.Data(t, "icarus", "expected.csv"))
	if err := errors.Join(err, readErr); err != nil {
		t.Fatal(err)
	}
	if row := fmt.Sprintf("wide,lce-lru,%d,%.0f", r.Hits, r.LatencyMS*float64(r.Requests)); !slices.Contains(strings.Fields(string(expected)), row) {
		t.Errorf("expected.csv has no row %s", row)
	}
}

func TestSweep(t *testing.T) {
	o := options(t)
	o.Policies, o.Zipf, o.CacheRatios, o.Runs, o.Warmup, o.Requests = []string{"x", "y"}, []float64{0, 1}, []float64{0.1, 0.2}, 3, 0, 10
	w := load(t, o)
	results, err := Run(t.Context(), w, 4, func(ctx context.Context, s *scenario.Scenario, policy string) (Result, error) {
		r, err := Of(ctx, s, policy, NewCounts(s))
		r.Gain, r.Topology = float64(s.Run), "=1+1"
		return r, err
	})
	if err != nil || len(results) != 24 || len(split(results)) != 8 {
		t.Fatalf("got %d results, %v", len(results), err)
	}
	for i, r := range results {
		if *r.Zipf != o.Zipf[i/12] || r.CacheRatio != o.CacheRatios[i/6%2] || r.Policy != o.Policies[i/3%2] || r.Run != i%3+1 || r.Seed != results[i%3].Seed {
			t.Errorf("result %d is out of order: %+v", i, r)
		}
		near(t, "the interval of 1, 2 and 3", r.Summary.Gain.CI95, 2.4841, 1e-4)
	}
	var table, text strings.Builder
	out := sweepOf(results, "")
	if err := errors.Join(out.WriteTable(&table), out.WriteCSV(&text)); err != nil {
		t.Fatal(err)
	}
	if strings.Count(table.String(), "2.0000 ±2.4841") != 8 || !strings.HasPrefix(table.String(), "ZIPF  CACHE RATIO  POLICY") {
		t.Errorf("got the table\n%s", &table)
	}
	rows, err := csv.NewReader(strings.NewReader(text.String())).ReadAll()
	if err != nil || len(rows) != 25 || rows[1][slices.Index(rows[0], "topology")] != "'=1+1" || slices.Contains(rows[0], "lost") {
		t.Errorf("got %v from\n%s", err, &text)
	}

	failure, calls := errors.New("failed"), 0
	_, err = Run(t.Context(), w, 1, func(context.Context, *scenario.Scenario, string) (Result, error) { calls++; return Result{}, failure })
	if !errors.Is(err, failure) || calls != 1 {
		t.Errorf("got %v after %d runs", err, calls)
	}
}

func TestCostByContent(t *testing.T) {
	o := scenario.Defaults()
	o.Topology, o.Contents, o.Zipf = "single", 10_000, []float64{0}
	s := load(t, o).First
	r, err := Of(t.Context(), s, "none", uncachedCounts(t, s))
	if err != nil {
		t.Fatal(err)
	}
	near(t, "the link cost", r.LinkCost, 370, 15)
	near(t, "the gain", r.Gain, 0, 0)
}

func TestOneLostSegmentLosesItsRequest(t *testing.T) {
	o := scenario.Defaults()
	o.Segments, o.Warmup, o.Requests, o.Every = 2, 0, 3, 3
	s := load(t, o).First
	tally, outcomes := NewTally(s), []scenario.Outcome{{Hit: true}, {Lost: true}, {Hit: true}, {}, {Hit: true}, {Hit: true}}
	for i, r := range drain(t, s.Stream(), 4) {
		tally.Add(&r, outcomes[i])
	}
	if step := tally.series[0]; *step.Lost != 1 || step.HitRatio != 0.5 || *step.ByteHitRatio != 0.75 {
		t.Errorf("got %+v", step)
	}
}
