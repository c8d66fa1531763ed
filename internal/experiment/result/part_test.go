package result

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

func TestAPartIsOfTheInputsThatWereHashed(t *testing.T) {
	write := func(path, text string) {
		t.Helper()
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	const network = "{nodes: [{id: c, role: consumer}, {id: r}, {id: p, role: producer}], links: [{a: c, b: r, delay: 1}, {a: r, b: p, delay: 7}]}"
	o, dir := scenario.Defaults(), t.TempDir()
	o.Topology, o.Trace, o.Runs, o.Shard = filepath.Join(dir, "net.yaml"), filepath.Join(dir, "trace.txt"), 2, scenario.Shard{Part: 2, Of: 2}
	write(o.Topology, network)
	write(o.Trace, "a\nb\n")
	sweep := load(t, o)
	run := func(ctx context.Context, s *scenario.Scenario, policy string) (Result, error) {
		return Of(ctx, s, policy, NewCounts(s))
	}

	write(o.Topology, strings.Replace(network, "7", "700", 1))
	if results, err := Run(t.Context(), sweep, 1, run); err != nil || results[0].Run != 2 || results[0].NoCacheLinkCost != 8 {
		t.Errorf("got %+v, %v", results, err)
	}
	write(o.Trace, "b\na\nb\n")
	if _, err := Run(t.Context(), sweep, 1, run); err == nil || !strings.Contains(err.Error(), "trace.txt changed") {
		t.Errorf("got %v", err)
	}
}
