package result

import (
	"errors"
	"io"
	"math"
	"os"
	"path/filepath"
	"testing"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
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

func options(tb testing.TB) scenario.Options {
	o := scenario.Defaults()
	o.Topology, o.Contents = write(tb, "diamond.yaml", diamond), 100
	return o
}

func load(tb testing.TB, o scenario.Options) *scenario.Sweep {
	tb.Helper()
	w, err := scenario.Load(tb.Context(), o)
	if err != nil {
		tb.Fatal(err)
	}
	return w
}

func drain(t *testing.T, stream *scenario.Stream, batchSize int) (all []scenario.Request) {
	t.Helper()
	defer stream.Close()
	for buf := make([]scenario.Request, batchSize); ; {
		batch, err := stream.Read(buf)
		if errors.Is(err, io.EOF) {
			return all
		} else if err != nil {
			t.Fatal(err)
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

func sweepOf(results []Result, baseline string) *Sweep {
	return &Sweep{Outline: &Outline{Baseline: baseline}, Results: results}
}
