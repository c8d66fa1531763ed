package agent

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/ndn"
)

func TestStaticTakesItsPlan(t *testing.T) {
	dir := t.TempDir()
	plan := "{version: 1, nodes: [{id: core, contents: [/x]}, {id: edge, capacity: 3, contents: [/a, /b]}]}"
	must(t, os.WriteFile(filepath.Join(dir, "plan.yaml"), []byte(plan), 0o600))
	parse := func(name, cache string) (Config, error) {
		text := "name: " + name + "\ncache: {" + cache + "}\nfaces: [{name: lan, interface: eth0}]"
		return parseConfig(filepath.Join(dir, "node.yaml"), []byte(text))
	}
	for cache, capacity := range map[string]int{"plan: plan.yaml": 3, "contents: [/a, /b]": 2, "contents: [/a, /b], capacity: 9": 9} {
		c, err := parse("edge", "policy: static, "+cache)
		must(t, err)
		got, err := c.Compile()
		must(t, err)
		if got.Capacity != capacity || len(got.Plan) != 2 || ndn.Name(got.Plan[1]).String() != "/b" {
			t.Errorf("%s: capacity %d, plan %q", cache, got.Capacity, got.Plan)
		}
	}
	for cache, want := range map[string]string{
		"policy: static":                                  "add cache.plan",
		"plan: plan.yaml":                                 "only the policy static",
		"policy: static, plan: plan.yaml":                 `no node "other"`,
		"policy: static, plan: missing.yaml":              "missing.yaml",
		"policy: static, plan: plan.yaml, contents: [/a]": "keep one",
		"policy: static, contents: [/a, /a]":              "listed twice",
		"policy: static, contents: [/a, /b], capacity: 1": "capacity is 1",
	} {
		if _, err := parse("other", cache); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "node.yaml:2") {
			t.Errorf("%s: got %v, want %q on line 2", cache, err, want)
		}
	}
}
