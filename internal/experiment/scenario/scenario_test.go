package scenario

import (
	"errors"
	"io"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

// diamond has two equal routes from a to d, and a shortcut through producer q.
const diamond = `
nodes:
  - {id: u, role: consumer}
  - {id: v, role: consumer}
  - {id: a, role: router, cache: 2}
  - {id: b, role: router, cache: 2}
  - {id: c, role: router, cache: 2}
  - {id: d, role: router, cache: 0}
  - {id: p, role: producer}
  - {id: q, role: producer}
links:
  - {a: u, b: a, delay: 1, weight: 1}
  - {a: v, b: a, delay: 1, weight: 1}
  - {a: a, b: c, delay: 2, weight: 5}
  - {a: a, b: b, delay: 2, weight: 5}
  - {a: b, b: d, delay: 3, weight: 5}
  - {a: c, b: d, delay: 3, weight: 5}
  - {a: d, b: p, delay: 4, weight: 1, cost: 94}
  - {a: a, b: q, delay: 1, weight: 1}
  - {a: d, b: q, delay: 1, weight: 1}
`

func write(tb testing.TB, name, text string) string {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		tb.Fatal(err)
	}
	return path
}

func options(tb testing.TB) Options {
	o := Defaults()
	o.Topology, o.Contents = write(tb, "diamond.yaml", diamond), 100
	return o
}

func load(tb testing.TB, o Options) *Sweep {
	tb.Helper()
	w, err := Load(tb.Context(), o)
	if err != nil {
		tb.Fatal(err)
	}
	return w
}

func refuses(t *testing.T, o Options, want string) {
	t.Helper()
	if _, err := Load(t.Context(), o); err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got error %v, want %q", err, want)
	}
}

func drain(t *testing.T, stream *Stream, batchSize int) (all []Request) {
	t.Helper()
	defer stream.Close()
	for buf := make([]Request, batchSize); ; {
		batch, err := stream.Read(buf)
		if errors.Is(err, io.EOF) {
			return all
		} else if err != nil {
			t.Fatal(err)
		}
		if warmup := int(stream.s.Warmup); len(all) < warmup && len(all)+len(batch) > warmup {
			t.Fatal("a batch spans the end of the warm-up")
		}
		all = append(all, batch...)
	}
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func spell(s *Scenario, consumer, producer int) (ids string) {
	for _, node := range s.Path(consumer, producer).Nodes {
		ids += s.Topology.Nodes[node].ID
	}
	return ids
}

func TestRoutes(t *testing.T) {
	o := options(t)
	o.LinkCosts = []uint32{10, 1000}
	if got := spell(load(t, o).First, 0, 6); got != "uabdp" {
		t.Errorf("the shortest path is %s", got)
	}
	o.Topology = write(t, "paths.yaml", diamond+"paths: [[v, a, c, d, p]]\n")
	s := load(t, o).First
	trees, changed := s.OnTrees()
	if got := spell(s, 1, 6) + " " + spell(trees, 1, 6); got != "vacdp vabdp" || changed != 1 {
		t.Errorf("the given path and the tree's are %s, with %d changed", got, changed)
	}
}

func TestOneSeedOneScenario(t *testing.T) {
	o := options(t)
	o.LinkCosts, o.Warmup, o.Requests, o.Shift = []uint32{10, 100, 1000}, 777, 2000, 300
	first := load(t, o).First
	o.Policies, o.CacheRatios, o.Runs = []string{"other"}, []float64{0.1}, 2
	w := load(t, o)
	requests := drain(t, first.Stream(), 64)
	if len(requests) != 2777 || !slices.Equal(requests, drain(t, w.First.Stream(), 1000)) || !slices.Equal(first.Topology.Links, w.First.Topology.Links) {
		t.Error("one seed gave other requests or costs")
	}
	if n := w.First.Topology.Nodes; n[2].Cache != 4 || n[3].Cache != 3 || w.First.Topology.Slots() != 10 {
		t.Errorf("10 slots were shared as %v", n)
	}
	second, err := w.build(w.Points[1])
	if err != nil {
		t.Fatal(err)
	}
	if slices.Equal(requests, drain(t, second.Stream(), 64)) || slices.Equal(first.ProducerOf, second.ProducerOf) {
		t.Error("the second run repeats the first")
	}
	o.Seed, o.Runs = second.Seed, 1
	if !reflect.DeepEqual(load(t, o).First.Topology, second.Topology) {
		t.Error("a run's seed does not repeat it")
	}
}

func TestZipfAndArrivals(t *testing.T) {
	for _, exponent := range []float64{0, 0.8, 1.5} {
		o := options(t)
		o.Zipf, o.Warmup, o.Rate = []float64{exponent}, 0, 50
		s := load(t, o).First
		demand, err := s.Demand(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		plain, timed := drain(t, s.Stream(), 256), drain(t, s.TimedStream(), 256)
		shares, each := make([]float64, s.Contents), 1/float64(len(plain))
		var firstConsumer, longGaps, last float64
		for i, r := range timed {
			shares[r.Content] += each
			firstConsumer += each * float64(1-r.Consumer)
			if r.Time-last > 1/o.Rate {
				longGaps += each
			}
			if last, r.Time = r.Time, 0; r != plain[i] {
				t.Fatal("drawing times changed the requests")
			}
		}
		for content, share := range shares {
			near(t, "a content's share", share, demand.Content[content], 0.004)
		}
		near(t, "a consumer's share", firstConsumer, demand.Audiences[0].Consumer[0], 0.005)
		near(t, "the rate", float64(len(timed))/last, o.Rate, 0.5)
		near(t, "the share of gaps above the mean", longGaps, 1/math.E, 0.005)
	}
}

func TestShift(t *testing.T) {
	o := options(t)
	o.Zipf, o.Shift, o.Warmup, o.Requests = []float64{50}, 2, 1, 5
	s := load(t, o).First
	var got []int32
	for _, r := range drain(t, s.Stream(), 3) {
		got = append(got, r.Content)
	}
	if want := []int32{0, 0, 62, 62, 24, 24}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if d, err := s.Demand(t.Context()); err != nil || d.Content[0] != 0.2 || d.Content[62] != 0.4 {
		t.Errorf("got demand %v, %v", d, err)
	}
}

func TestPlanRoundTrip(t *testing.T) {
	o := options(t)
	s := load(t, o).First
	held := [][]int32{2: {0, 7, 99}, 5: {1, 2, 3, 4, 5}, 7: nil}
	var text strings.Builder
	if err := s.NewPlan(held, true).Write(&text, "plan.yaml"); err != nil {
		t.Fatal(err)
	}
	o.Plan = write(t, "plan.yaml", text.String())
	if got := load(t, o).First; !reflect.DeepEqual(got.Planned, held) || got.Topology.Slots() != 8 || got.Topology.Nodes[5].Cache != 5 {
		t.Errorf("read back %v in %d slots", got.Planned, got.Topology.Slots())
	}
	o.Runs = 2
	refuses(t, o, "give the --seed")
	o.Runs, o.Contents = 1, 50
	refuses(t, o, "/99, which is not among the 50 contents")
	o.Plan = write(t, "plan.yaml", "version: 1\nnodes:\n- {id: u}\n")
	refuses(t, o, `plan.yaml: line 3: node "u" is not a router`)
}

func TestBadOptions(t *testing.T) {
	for want, change := range map[string]func(*Options){
		"--contents takes":    func(o *Options) { o.Contents = maxContents + 1 },
		"--requests takes":    func(o *Options) { o.Requests = 0 },
		"--zipf takes":        func(o *Options) { o.Zipf = []float64{math.NaN()} },
		"--runs takes":        func(o *Options) { o.Runs = 0 },
		"--rate takes":        func(o *Options) { o.Rate = -1 },
		"--link-costs takes":  func(o *Options) { o.LinkCosts = []uint32{MaxCost + 1} },
		"--cache-ratio takes": func(o *Options) { o.CacheRatios = []float64{-1} },
		"less than one slot":  func(o *Options) { o.CacheRatios = []float64{0.5, 0.001} },
		"lists a twice":       func(o *Options) { o.Policies = []string{"a", "a"} },
		"needs --plan":        func(o *Options) { o.Policies = []string{"static"} },
		"a regular file":      func(o *Options) { o.Trace = t.TempDir() },
	} {
		o := options(t)
		change(&o)
		refuses(t, o, want)
	}
}

func TestStreamsDoNotAllocate(t *testing.T) {
	for _, trace := range []string{"", write(t, "t.csv", "time,consumer,content\n"+strings.Repeat("1.5,u,\"/a name that is too long to be kept whole\"\n", 20_000))} {
		o := options(t)
		o.Trace = trace
		s := load(t, o).First
		stream, buf, name := s.TimedStream(), make([]Request, 100), make([]byte, 0, 64)
		if allocs := testing.AllocsPerRun(100, func() {
			if _, err := stream.Read(buf); err != nil {
				t.Fatal(err)
			}
			s.AppendName(name, buf[0].Content)
		}); allocs != 0 {
			t.Errorf("trace %q: %v allocations a batch", trace, allocs)
		}
		stream.Close()
	}
}

// BenchmarkStream's op is one request.
func BenchmarkStream(b *testing.B) {
	o := Defaults()
	o.Topology, o.Contents, o.Requests = testenv.Data(b, "icarus", "geant.json"), 300_000, 6_000_000
	zipf := load(b, o).First
	o.Trace, o.Requests = testenv.Data(b, "traces", "web12.txt"), Auto
	list := load(b, o).First
	o.Trace = testenv.Data(b, "icarus", "geant-requests.csv")
	for name, open := range map[string]func() *Stream{"zipf": zipf.Stream, "poisson": zipf.TimedStream, "list": list.Stream, "csv": load(b, o).First.Stream} {
		b.Run(name, func(b *testing.B) {
			stream, buf := open(), make([]Request, 256)
			for done := 0; done < b.N; {
				batch, err := stream.Read(buf)
				if errors.Is(err, io.EOF) {
					stream.Close()
					stream = open()
				} else if err != nil {
					b.Fatal(err)
				}
				done += len(batch)
			}
			stream.Close()
		})
	}
}

func TestProgress(t *testing.T) {
	if p := StartProgress(new(strings.Builder), 10, "requests"); p != nil {
		t.Error("a bar is drawn off a terminal")
	}
}
