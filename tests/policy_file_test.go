package tests

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

// awkwardName would be a response file to clang, and a list to a flag.
const awkwardName = `@My own,'1'.c`

// secondChance admits a name at its second miss, and never a Data of over 3,000 bytes. Unlike any built-in
// policy it evicts the costliest, but first one that has had three hits, which it counts in its own words.
const secondChance = `
static u32 missed[1024];

bool gate(struct content *c)
{
	u32 *last = &missed[c->id % 1024], was = *last;

	if (c->requests)
		return ++c->own[1];
	*last = c->id;
	return was == c->id && c->size < 3000;
}

u64 rank(const struct content *c)
{
	return c->own[1] >= 3 ? 0 : 1000000 - c->cost / 256;
}
`

func policyFile(t *testing.T, text string) string {
	t.Helper()
	testenv.Tool(t, "clang-19")
	return tempFile(t, awkwardName, text)
}

func (n *node) expectStored(want ...string) {
	n.t.Helper()
	var got []string
	for _, row := range decode[[]struct{ Name string }](n.t, n.ask("cache", "list", "--json")) {
		got = append(got, row.Name)
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		n.t.Fatalf("the store holds %q, want %q", got, want)
	}
}

// fetchAt is fetch, for a Data that has cost so much upstream.
func (p *peer) fetchAt(producer *peer, name string, size int, cost uint32) []byte {
	p.t.Helper()
	d := data(name, size)
	p.forward(producer, interest(name))
	producer.send(lp(d, ulc(cost)))
	p.expect(lp(d, ulc(upCost+cost)))
	return d
}

func TestAPolicyFilesGateAndRankDecide(t *testing.T) {
	t.Parallel()
	n, consumer, producer := router(t, withMTU(9000, overEther), "cache.capacity: 3", "datapath.xdp: generic",
		`cache.policy: ""`, fmt.Sprintf("cache.policy_file: %q", policyFile(t, secondChance)))
	twice := func(name string, size int, cost uint32) []byte {
		consumer.fetchAt(producer, name, size, cost)
		return consumer.fetchAt(producer, name, size, cost)
	}
	consumer.fetchAt(producer, "/p/once", 100, 0)
	twice("/p/large", 4000, 0)
	n.expectStored()

	a := twice("/p/a", 100, 10)
	twice("/p/b", 100, 900)
	twice("/p/c", 100, 50)
	twice("/p/d", 100, 20)
	n.expectStored("/p/a", "/p/c", "/p/d")
	for range 3 {
		consumer.hit("/p/a", a)
	}
	twice("/p/e", 100, 30)
	n.expectStored("/p/c", "/p/d", "/p/e")
	// The newcomer does not inherit its victim's own words.
	twice("/p/f", 100, 40)
	n.expectStored("/p/d", "/p/e", "/p/f")
}

// The store is copied at each change, and the file's rank must still find each entry's size.
func TestReloadFollowsAPolicyFile(t *testing.T) {
	t.Parallel()
	const admitAll, evictSmallest = "bool gate(struct content *c) { return true; }\n", "u64 rank(const struct content *c) { return c->size; }\n"
	n, consumer, producer := router(t, withMTU(9000, overEther), "cache.policy: utility", "cache.capacity: 3")
	kept := consumer.fetch(producer, "/p/a", 2000, upCost)
	consumer.fetch(producer, "/p/b", 100, upCost)
	consumer.fetch(producer, "/p/c", 1000, upCost)

	file := policyFile(t, admitAll+evictSmallest)
	n.settings["cache.policy"], n.settings["cache.policy_file"] = `""`, fmt.Sprintf("%q", file)
	n.reconfigure()
	consumer.fetch(producer, "/p/d", 50, upCost)
	n.expectStored("/p/a", "/p/c", "/p/d")
	shown := decode[struct{ Cache map[string]any }](t, n.ask("config", "show", "--json"))
	if policy := decode[struct{ Policy string }](t, n.ask("status", "--json")).Policy; policy != awkwardName || shown.Cache["policy_file"] != file {
		t.Errorf("status has the policy %q, and config show %v", policy, shown)
	}

	for cause, rank := range map[string]string{
		awkwardName + ":3:9: error: use of undeclared": "u64 rank(const struct content *c) {\n\treturn nothing;\n}",
		awkwardName + ":4: return table[c->id];":       "static u64 table[8] = { 1, 2 };\nu64 rank(const struct content *c) {\n\treturn table[c->id];\n}",
		"too much stack":                               "u64 rank(const struct content *c) { volatile char room[400] = {}; return room[0]; }",
		"'rank' has internal linkage":                  "",
	} {
		must(t, os.WriteFile(file, []byte(admitAll+rank), 0o644))
		n.expectRefusal(cause, "reload")
	}
	// A command that loads the node anew goes by the policy that runs, and not by the file.
	saved := filepath.Join(t.TempDir(), "store")
	n.change("cache", "save", saved)
	n.change("cache", "erase", "/p/c")
	n.change("cache", "load", saved)
	n.expectStored("/p/a", "/p/c", "/p/d")

	// In a store of bytes, large Data now makes room by evicting the largest, which no small Data is.
	must(t, os.WriteFile(file, []byte(admitAll+"u64 rank(const struct content *c) { return 9000 - c->size; }"), 0o644))
	n.setStore(`""`, "cache.size: 64KiB")
	n.reconfigure()
	for i := range 20 {
		name := fmt.Sprint("/p/large/", i)
		consumer.hit(name, consumer.fetch(producer, name, 8000, upCost))
	}
	n.change("cache", "erase", "/p/large")
	n.expectStored("/p/a", "/p/c", "/p/d")

	must(t, os.WriteFile(file, []byte("bool gate(struct content *c) { return false; }\n"+evictSmallest), 0o644))
	n.change("reload")
	consumer.fetch(producer, "/p/refused", 10, upCost)
	delete(n.settings, "cache.policy_file")
	n.setStore("lce-lru", "cache.capacity: 16")
	n.reconfigure()
	n.expectStored("/p/a", "/p/c", "/p/d")
	consumer.hit("/p/a", kept)
}

func TestLabAndBenchRunPolicyFiles(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	lru := policyFile(t, "bool gate(struct content *c) { return true; }\nu64 rank(const struct content *c) { return ~c->idle; }")
	starter := filepath.Join(t.TempDir(), "mine")
	if r := utilcache(t, "policy", "new", starter); r.code != 0 {
		t.Fatal(r)
	}
	wantFailure(t, utilcache(t, "policy", "new", lru), "file exists")

	runs := decode[[]labRun](t, utilcache(t, "lab", "--policy", "lce-lru", "--policy-file", lru, "--policy-file", starter+".c", "--topology", "single",
		"--link-costs", "10,100,1000", "--contents", "400", "--cache-ratio", "0.1", "--warmup", "500", "--requests", "2000", "--window", "1", "--xdp", "off", "--json"))
	if len(runs) != 3 || runs[0].Hits == 0 || runs[1].Hits != runs[0].Hits || runs[2].Policy != "mine.c" || runs[2].Gain <= runs[0].Gain {
		t.Errorf("want the first file to hit as lce-lru does, and the second to gain more: %+v", runs)
	}

	// This gate admits none of the bench's Data, which a built-in policy would be wrong to do.
	results := decode[[]struct{ Value float64 }](t, utilcache(t, "bench", "--policy-file", policyFile(t, secondChance), "--only", "^data$", "--rounds", "1", "--json"))
	if len(results) != 1 || results[0].Value == 0 {
		t.Errorf("%+v", results)
	}
}
