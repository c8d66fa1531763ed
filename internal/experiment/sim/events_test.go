package sim

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/experiment/policy"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// diamond has three ways from edge to core: by left, by right, and a direct one that routing likes least.
const diamond = `
nodes: [{id: u, role: consumer}, {id: edge, cache: 9}, {id: left, cache: 9}, {id: right, cache: 9}, {id: core, cache: 9}, {id: p, role: producer}]
links: [{a: u, b: edge, cost: 1}, {a: edge, b: left, cost: 10}, {a: left, b: core, cost: 10}, {a: edge, b: right, cost: 100, weight: 2},
  {a: right, b: core, cost: 100}, {a: edge, b: core, cost: 5000, weight: 9}, {a: core, b: p, cost: 1000}]
`

func loadText(t *testing.T, text string, change func(*scenario.Options)) *scenario.Scenario {
	t.Helper()
	file := filepath.Join(t.TempDir(), "net.yaml")
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return load(t, func(o *scenario.Options) {
		o.Topology, o.Contents, o.Warmup, o.Requests, o.Every = file, 100, 700, 5500, 1100
		change(o)
	})
}

func TestEventsComeAtTheirRequests(t *testing.T) {
	const events = `events:
- {at: 4400, link: [edge, right], state: up, cost: 200}
- {at: 0, link: [u, edge], cost: 2}
- {at: 1100, link: [left, edge], cost: 20}
- {at: 2200, link: [left, core], state: down}
- {at: 3300, link: [edge, right], state: down}
- {at: 5500, link: [u, edge], cost: 7}
`
	trace := filepath.Join(t.TempDir(), "trace.csv")
	if err := os.WriteFile(trace, []byte("content,cost\n"+strings.Repeat("a,0.5\n", 6200)), 0o600); err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string]struct {
		paths  string
		change func(*scenario.Options)
		want   []float64
	}{
		"plain":        {"", func(*scenario.Options) {}, []float64{1022, 1032, 1202, 6002, 1302}},
		"segments":     {"", func(o *scenario.Options) { o.Segments = 3 }, []float64{1022, 1032, 1202, 6002, 1302}},
		"a fixed path": {"paths: [[u, edge, right, core, p]]", func(o *scenario.Options) { o.Warmup = 0 }, []float64{1202, 1202, 1202, 6002, 1302}},
		"scaled costs": {"", func(o *scenario.Options) { o.Trace = trace }, []float64{1022.5, 1032.5, 1202.5, 6002.5, 1302.5}},
	} {
		s := loadText(t, diamond+events+c.paths, c.change)
		r, mean := run(t, s, "none", policy.Defaults()), 0.0
		for i, want := range c.want {
			if mean += want / 5; !near(r.Series[i].LinkCost, want) || !near(r.Series[i].NoCacheLinkCost, want) {
				t.Errorf("%s: step %d is %+v, want a cost of %v", name, i, r.Series[i], want)
			}
		}
		if !near(r.LinkCost, mean) || !near(r.NoCacheLinkCost, mean) {
			t.Errorf("%s: the run costs %v, and %v with no caches; want %v", name, r.LinkCost, r.NoCacheLinkCost, mean)
		}
		if !slices.Contains(s.Topology.Notes, "left out 1 event from 5500 on, since only 5500 requests are measured") {
			t.Errorf("%s: the notes are %q", name, s.Topology.Notes)
		}
	}
}

func TestEveryPolicyFollowsEvents(t *testing.T) {
	keep := func(*scenario.Options) {}
	steady := loadText(t, diamond, keep)
	// The cut is mended before any request meets it.
	undone := loadText(t, diamond+"events: [{at: 999, link: [core, p], state: down}, {at: 999, link: [core, p], state: up}]", keep)
	failed := loadText(t, diamond+"events: [{at: 0, link: [edge, left], state: down}, {at: 1500, link: [core, p], cost: 3}]", keep)
	for _, name := range policy.Names() {
		if name == "static" || name == "belady" || name == "budget" {
			continue
		}
		want, got := run(t, steady, name, policy.Defaults()), run(t, undone, name, policy.Defaults())
		if got.RequestsPerSecond = want.RequestsPerSecond; !reflect.DeepEqual(got, want) {
			t.Errorf("%s: events that change nothing give %+v, want %+v", name, got, want)
		}
		r, cost := run(t, failed, name, policy.Defaults()), 0.0
		for _, step := range r.Series {
			cost += step.LinkCost / 5
		}
		if r.Links[1].Data > 0 || r.Links[3].Data == 0 || !near(r.LinkCost, cost) {
			t.Errorf("%s: its steps cost %v, and it gives %+v", name, cost, r)
		}
	}
}

func TestPoliciesThatCannotFollowAFailureSaySo(t *testing.T) {
	s := loadText(t, diamond+"events: [{at: 9, link: [edge, left], state: down}, {at: 9, link: [left, core], state: down}]", func(*scenario.Options) {})
	for name, want := range map[string]string{"belady": "no event may take a link down", "hash-routing": `event at 9: consumer "u" cannot reach the cache "left"`} {
		if _, err := Run(t.Context(), s, name, policy.Defaults(), nil); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
