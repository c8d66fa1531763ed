package sim

import (
	"fmt"
	"math"
	"reflect"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/experiment/policy"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

func TestEveryPlacementGoesWithEveryEviction(t *testing.T) {
	on := func(topology string) *scenario.Scenario {
		return load(t, func(o *scenario.Options) {
			o.Topology, o.Contents, o.LinkCosts, o.Warmup, o.Requests = topology, 200, []uint32{1}, 1000, 4000
		})
	}
	tree, single := on("tree:2,cache=10"), on("single:cache=20")
	placements, evictions := policy.Parts()
	for _, placement := range placements {
		seen := map[string]string{}
		for _, eviction := range evictions {
			name := placement + "-" + eviction
			r := run(t, tree, name, policy.Defaults())
			if r.Hits == 0 || math.Abs(r.HitRatio+r.ProducerLoad-1) > 1e-9 || seen[fmt.Sprint(r.Nodes)] != "" {
				t.Errorf("%s: %d hits, a producer load of %v, and the hits of %q", name, r.Hits, r.ProducerLoad, seen[fmt.Sprint(r.Nodes)])
			}
			seen[fmt.Sprint(r.Nodes)] = name
		}
	}
	// One cache with equal costs is offered everything by these.
	for _, eviction := range evictions {
		want := run(t, single, "lce-"+eviction, policy.Defaults()).Hits
		for _, placement := range []string{"u", "mcd", "lcd", "edge", "hash-routing"} {
			if got := run(t, single, placement+"-"+eviction, policy.Defaults()).Hits; got != want {
				t.Errorf("%s-%s has %d hits, and lce %d", placement, eviction, got, want)
			}
		}
	}
}

// chain has the caches near and far, with the policies that are given.
func chain(t *testing.T, near, far string) *scenario.Scenario {
	t.Helper()
	return loadText(t, fmt.Sprintf(`
nodes: [{id: u, role: consumer}, {id: near, cache: 9, policy: %q}, {id: far, cache: 9, policy: %q}, {id: p, role: producer}]
links: [{a: u, b: near}, {a: near, b: far}, {a: far, b: p}]`, near, far), func(*scenario.Options) {})
}

func TestANodeRunsItsOwnPolicy(t *testing.T) {
	plain, o := chain(t, "", ""), policy.Defaults()
	for _, name := range []string{"lcd-lfu", "utility", "lcu", "U-S3FIFO"} {
		want := run(t, plain, strings.ToLower(name), o).Nodes
		if got := run(t, chain(t, name, name), "bernoulli", o).Nodes; !reflect.DeepEqual(got, want) {
			t.Errorf("%s at each node gives %v, and for the run %v", name, got, want)
		}
	}
	// What the first cache hits under lce does not depend on the next.
	mixed, alone := run(t, chain(t, "sieve", ""), "lcd-lfu", o).Nodes, run(t, plain, "sieve", o).Nodes
	if mixed[1] != alone[1] || mixed[2].Served == 0 || mixed[2] == alone[2] {
		t.Errorf("sieve before lcd-lfu gives %v, and sieve at both %v", mixed, alone)
	}
	if nodes := run(t, chain(t, "", "arc"), "none", o).Nodes; nodes[1].Served > 0 || nodes[2].Served == 0 {
		t.Errorf("none before arc gives %v", nodes)
	}
}

func TestPoliciesThatCannotMixSaySo(t *testing.T) {
	for _, c := range []struct{ own, run, want string }{
		{"lcd-gdsf", "lce-lru", `node "near": sim has no policy "lcd-gdsf"`},
		{"magic", "lce-lru", `node "near" cannot have the policy magic`},
		{"arc", "offline-greedy", `node "near" has a policy of its own`},
	} {
		if _, err := Run(t.Context(), chain(t, c.own, ""), c.run, policy.Defaults(), nil); !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}
