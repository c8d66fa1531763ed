package pktgen

import (
	"errors"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/utilcache/utilcache/ndn"
)

var testPrefix = ndn.MustParseName("/p")

// take returns up to n names, joined by spaces.
func take(next Workload, n int) (string, error) {
	var names []string
	for range n {
		name, err := next(nil)
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return strings.Join(names, " "), err
		}
		names = append(names, name.String())
	}
	return strings.Join(names, " "), nil
}

func zipfWorkload(tb testing.TB, contents int, exponent float64) Workload {
	tb.Helper()
	zipf, err := NewZipf(contents, exponent)
	if err != nil {
		tb.Fatal(err)
	}
	return zipf.Workload(testPrefix, 1)
}

func TestZipfFollowsItsLaw(t *testing.T) {
	const draws = 200000
	for _, contents := range []int{1, 2, 37, 300} {
		for exponent, q := range map[float64]float64{0: 0, 0.3: 0, 0.7: 0.7, 0.8: 0, 1: 0, 1.5: 20, 2: 0, 5000: 0} {
			zipf, err := NewZipfMandelbrot(contents, exponent, q)
			if err != nil {
				t.Fatal(err)
			}
			counts, random := make([]float64, contents), rand.NewPCG(1, 2)
			for range draws {
				counts[zipf.Rank(random.Uint64())]++
			}
			var total float64
			for rank := range counts {
				total += math.Pow(float64(rank+1)+q, -exponent)
			}
			for rank, got := range counts {
				if want := draws * math.Pow(float64(rank+1)+q, -exponent) / total; math.Abs(got-want) > 5*math.Sqrt(want)+1 {
					t.Errorf("%d contents at %v: rank %d drawn %v times, want %.0f", contents, exponent, rank, got, want)
				}
			}
		}
	}
	for contents, exponent := range map[int]float64{0: 1, 1: -1, 2: math.NaN(), 3: math.Inf(1), 1 << 30: 1} {
		if _, err := NewZipf(contents, exponent); err == nil {
			t.Errorf("%d contents at %v were accepted", contents, exponent)
		}
	}
}

func TestSequential(t *testing.T) {
	if got, _ := take(Sequential(testPrefix, 2), 3); got != "/p/0 /p/1 /p/0" {
		t.Error(got)
	}
	if got, _ := take(Sequential(testPrefix, 0), 11); !strings.HasSuffix(got, "/p/9 /p/10") {
		t.Error(got)
	}
}

func TestTrace(t *testing.T) {
	text := "\uFEFF# comment\nID\n 7 \r\n\n\"8\"\n/a/b\n/a/\nndn:/a/seg=1\n/%41/...\nid"
	if got, err := take(Trace(testPrefix, strings.NewReader(text)), 99); err != nil || got != "/p/7 /p/8 /a/b /a /a/seg=1 /A/... /p/id" {
		t.Errorf("%s, %v", got, err)
	}
	for _, line := range []string{"1,2", "1\t2", `"1"2"`, "/", "/a//b", "/%", strings.Repeat("1", 1<<17)} {
		if _, err := take(Trace(testPrefix, strings.NewReader("1\n"+line)), 2); err == nil || !strings.HasPrefix(err.Error(), "line 2") {
			t.Errorf("%.20q: %v", line, err)
		}
	}
	cut := io.MultiReader(strings.NewReader("1\n2"), iotest.ErrReader(io.ErrUnexpectedEOF))
	if got, err := take(Trace(testPrefix, cut), 9); got != "/p/1" || !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("a cut file gives %s, %v", got, err)
	}
}

func TestContentCheck(t *testing.T) {
	for _, size := range []int{4, 8, 9, 1024, ndn.MaxPacketSize} {
		content := AppendContent(nil, testPrefix, size)
		if len(content) != size || !contentMatches(testPrefix, content) {
			t.Fatalf("content of size %d is refused", size)
		}
		if contentMatches(ndn.MustParseName("/q"), content) || contentMatches(testPrefix, content[:size-1]) {
			t.Errorf("foreign or cut content of size %d passes", size)
		}
		if content[size-1]++; contentMatches(testPrefix, content) {
			t.Errorf("damaged content of size %d passes", size)
		}
	}
}

func TestHistogram(t *testing.T) {
	var h histogram
	all, random := make([]time.Duration, 10000), rand.New(rand.NewPCG(1, 2))
	for i := range all {
		all[i] = time.Duration(math.Exp2(40 * random.Float64()))
		h.add(all[i])
	}
	slices.Sort(all)
	s := h.summary()
	for rank, got := range map[int]time.Duration{1: s.Min, 1000: h.quantile(0.1), 5000: s.P50, 9000: s.P90, 9900: s.P99, 9990: s.P999, 10000: s.Max} {
		if want := all[rank-1]; (got - want).Abs() > want/100 {
			t.Errorf("rank %d is %v, want %v", rank, got, want)
		}
	}
}
