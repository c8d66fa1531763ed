package sim

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/base/hostmem"
	"github.com/utilcache/utilcache/internal/experiment/policy"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

func TestASweepThatWouldNotFitIsRefusedByName(t *testing.T) {
	usual := hostmem.Room
	hostmem.Room = func() float64 { return 64 << 20 }
	t.Cleanup(func() { hostmem.Room = usual })
	for _, c := range []struct {
		policy   string
		contents int
		requests int64
		want     string
	}{
		{"lce-lru", 1e6, 10, ""},
		{"lce-lru", 1e7, 10, "the catalogue would take about 229 MiB"},
		{"lce-lfu", 1e6, 10, "a run of lce-lfu would take about 137 MiB"}, // 8 bytes a content at each of 15 caches
		{"offline-greedy", 1e6, 10, "a run of offline-greedy would take"},
		{"belady", 100, 1e8, "a run of belady would take about 382 MiB"},
	} {
		o := scenario.Defaults()
		o.Policies, o.Contents, o.Warmup, o.Requests = []string{c.policy}, c.contents, 0, c.requests
		w, err := scenario.Load(t.Context(), o)
		if err == nil {
			_, err = Sweep(t.Context(), w, []policy.Options{policy.Defaults()}, 1, io.Discard)
		}
		if (err == nil) != (c.want == "") || !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}
