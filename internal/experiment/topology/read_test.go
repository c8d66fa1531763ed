package topology

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const threeNodes = "nodes:\n- {id: c, role: consumer}\n- {id: r, cache: 5}\n- {id: p, role: producer}\n"

const twoLinks = threeNodes + "links:\n- {a: c, b: r}\n- {a: r, b: p}\n"

// samples each hold a link between Zürich and b that takes 2.5 ms.
var samples = map[string]string{
	"a.yaml":              "Nodes: [Zürich, b]\nLINKS:\n- {A: Zürich, b: b, Delay: 2500us}",
	"a.json":              "{\n\t\"nodes\": [{\"id\": \"Zürich\"}, {\"id\": \"b\"}],\n\t\"links\": [{\"a\": \"Zürich\", \"b\": \"b\", \"delay\": 2.5}]\n}",
	"a.graphml":           `<graphml><key id="d" for="edge" attr.name="Delay"><default>2.5</default></key><graph><edge source="Zürich" target="b"/><node id="Z&#252;rich"/><node id="b"/></graph></graphml>`,
	"a.gml":               "Creator \"x\"\ngraph [ # map\nnode [ id \"Z&uuml;rich\" graphics [ id 7 ] ] node [ id \"b\" label \"]\" ]\nedge [ source \"Zürich\" target \"b\" delay 2.5 ] ]",
	"a.conf":              "My network\n[Nodes]\nZürich: _\nb:\n\n[LINKS]\nZürich :\u00a0b Delay = 2.5 ms bw=10",
	"a.txt":               "My network\nRouter;;\nZürich;NA;1;2\nb\n;;;\nLINK\nZürich;b;;1;2.5ms",
	"latencies.intra":     "My network\nfrom;to;ms\nZürich;b;2.5\n\nb Zürich 2.5",
	"no-extension-to-ask": "[nodes]\nZürich: _\nb: _\n[links]\nZürich:b delay=9ms\nb:Zürich delay=2.5ms",
}

func TestFormats(t *testing.T) {
	for name, text := range samples {
		top, err := (Options{}).read(name, text)
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		if link := top.Links[0]; top.Nodes[0].ID != "Zürich" || ends(link.A, link.B) != [2]int{0, 1} || link.Delay != 2.5 || link.Cost != 3 {
			t.Errorf("%s: got %+v", name, top)
		}
	}
}

func TestAMapsNodeMayHaveAPolicy(t *testing.T) {
	for name, text := range map[string]string{
		"a.gml":     `graph [ node [ id "r" cache 5 policy "ARC" ] node [ id "p" role "producer" ] node [ id "u" role "consumer" ] edge [ source "u" target "r" ] edge [ source "r" target "p" ] ]`,
		"a.json":    `{"nodes": [{"id": "r", "cache": 5, "policy": "arc"}, {"id": "u", "role": "consumer"}, {"id": "p", "role": "producer"}], "edges": [{"source": "u", "target": "r"}, {"source": "r", "target": "p"}]}`,
		"a.graphml": `<graphml><key id="k" for="node" attr.name="policy"/><graph><node id="r"><data key="k">arc</data></node><node id="consumer"/><node id="producer"/><edge source="consumer" target="r"/><edge source="r" target="producer"/></graph></graphml>`,
	} {
		if top, err := (Options{}).read(name, text); err != nil || top.Nodes[0].Policy != "arc" {
			t.Errorf("%s: got %+v, %v", name, top, err)
		}
	}
}

func TestCostRoundsDelay(t *testing.T) {
	for delay, want := range map[float64]uint32{0: 0, 0.1: 1, 1.4: 1, 1.5: 2, 34: 34} {
		if got := newLink(delay, 1).Cost; got != want {
			t.Errorf("delay %v costs %d, want %d", delay, got, want)
		}
	}
}

func TestRolesWithoutLeaves(t *testing.T) {
	for links, want := range map[string]roleCounts{
		"ab bc ca":          {3, 3, 3, 9},
		"ab ac ad bc bd cd": {4, 4, 4, 14},
		"ab ac ad":          {3, 1, 1, 4},
		"ab":                {2, 2, 2, 5},
	} {
		var text string
		for link := range strings.FieldsSeq(links) {
			text += fmt.Sprintf("%c %c 1\n", link[0], link[1])
		}
		top, err := (Options{}).read("weights.intra", text)
		if err != nil {
			t.Fatal(err)
		}
		if got := countsOf(top); got != want {
			t.Errorf("%s: got %+v, want %+v", links, got, want)
		}
	}
}

var badFiles = []struct{ name, text, want string }{
	{"a.yaml", " \n", "empty"},
	{"a.yaml", "```yaml\nnodes: []", "line 1: not YAML (found character that cannot start any token); remove the Markdown fence"},
	{"a.yaml", threeNodes + "links:\n- {a: c, b: r, cost: -1}", "line 6: cost -1 is negative"},
	{"a.yaml", threeNodes + "links:\n- {a: c, b: r, cost: 1.5}", "line 6: cost 1.5 is not a whole number"},
	{"a.yaml", threeNodes + "links:\n- {a: c, b: r, cost: 5e9}", "line 6: cost 5e9 is past the limit"},
	{"a.yaml", threeNodes + "links:\n- {a: c, b: r, delay: NaN}", "line 6: delay \"nan\" is not a number"},
	{"a.yaml", threeNodes + "links:\n- {a: c, b: r, weight: 0}", "line 6: weight must be above 0"},
	{"a.yaml", threeNodes + "links:\n- {a: c, b: r, dealy: 1}", `line 6: unknown key "dealy"`},
	{"a.yaml", threeNodes + "links:\n- {a: c, b: q}", `line 6: unknown node "q"`},
	{"a.yaml", threeNodes + "links:\n- {a: c, b: r}", `line 4: producer "p" is unreachable from consumer "c"`},
	{"a.yaml", threeNodes + "- {id: d, policy: arc}\nlinks: [{a: c, b: r}, {a: r, b: d}, {a: d, b: p}]", `line 5: router "d" has a policy, but no cache`},
	{"a.yaml", threeNodes + "- {id: d, role: consumer}\nlinks: [{a: c, b: d}, {a: d, b: p}]", "unreachable"},
	{"a.yaml", threeNodes + "- r", `line 5: node "r" is already defined on line 3`},
	{"a.yaml", threeNodes + "- {id: x, role: boss}", `line 5: unknown role "boss"`},
	{"a.yaml", twoLinks + "- {a: p, b: r, delay: 7}", `line 8: "p" and "r" are already linked`},
	{"a.yaml", twoLinks + "paths: [[c, p]]", "line 8: the path steps"},
	{"a.yaml", twoLinks + "paths: [[p, r, c]]", "line 8: a path must run from a consumer"},
	{"a.yaml", twoLinks + "events: [{link: [c, r], cost: 1}]", "line 8: an event needs at"},
	{"a.yaml", twoLinks + "events: [{at: 1, link: [c], cost: 1}]", "line 8: an event needs"},
	{"a.yaml", twoLinks + "events: [{at: 1, link: [c, r]}]", "line 8: an event needs"},
	{"a.yaml", twoLinks + "events: [{at: -1, link: [c, r], cost: 1}]", "line 8: at -1 is negative"},
	{"a.yaml", twoLinks + "events: [{at: 1, link: [c, q], cost: 1}]", `line 8: unknown node "q"`},
	{"a.yaml", twoLinks + "events: [{at: 1, link: [c, p], cost: 1}]", `line 8: "c" and "p" have no link`},
	{"a.yaml", twoLinks + "events: [{at: 1, link: [c, r], state: off}]", `line 8: unknown state "off"`},
	{"a.yaml", twoLinks + "events: [{at: 1, link: [c, r], state: up}]", "line 8: the link is in that state already"},
	{"a.yaml", twoLinks + "events:\n- {at: 2, link: [r, p], state: up}\n- {at: 1, link: [p, r], state: down}", `line 10: this event cuts consumer "c" off from producer "p"`},
	{"a.yaml", twoLinks + "---\nnodes: []", "a second document"},
	{"a.graphml", "<graphml><graph>\n<node id='a'/>\n<edge source='a' target='b'/></graph></graphml>", `line 3: unknown node "b"`},
	{"a.graphml", "<graphml><graph>\n<node id='a'/>", "line 2: unexpected EOF"},
	{"a.gml", "graph [\nnode [ id 1 ]\nedge [ source 1 target 2 ] ]", `line 3: unknown node "2"`},
	{"a.gml", "graph [\nnode [ id 1 ]", "line 2: the file ends"},
	{"a.cch", "1 @A (1) -> <2> =a r0\n2 @B (2) -> <1> <3> {-4} =b r0", `line 2: unknown node "3"`},
	{"a.intra", "a b 1", "weights or latencies"},
	{"weights.intra", "a b 1,5", `line 1: weight "1,5" is ambiguous`},
	{"weights.intra", "a b 1\nb c", "line 2: expected two routers"},
	{"a.conf", "[nodes]\na: _\nb: _\n[links]\na:b delay=10", "line 5: delay 10 has no unit"},
	{"a.conf", "[nodes]\na: _ cache=1.5", "line 2: cache 1.5 is not a whole number"},
	{"a.conf", "[nodes]\na: _ cache", `line 2: expected key=value, found "cache"`},
	{"a.conf", "[stations]\na: position=near\n[adhocNetwork]\nn: _", "line 2: expected a station's place"},
	{"a.yaml", twoLinks + "paths: [[]]", "path 1 is empty"},
	{"a.yaml", twoLinks + "paths: [[c]]", "line 8: a path must run from a consumer"},
	{"a.txt", "router\na\nb\nlink\na b 1Mbps 1 -5ms", "line 5: delay -5 is negative"},
	{"a.txt", "1\n2\n3", "unknown format"},
}

func TestBadFiles(t *testing.T) {
	var many strings.Builder
	for i := range MaxNodes {
		fmt.Fprintln(&many, i, i+1, 1)
	}
	for _, bad := range append(slices.Clone(badFiles), []struct{ name, text, want string }{
		{"a.yaml", "nodes: [" + strings.Repeat("a,", maxValues) + "]", "limit of 1500000 values"},
		{"a.json", `{"edges": [], "nodes": [` + strings.Repeat("{},", MaxNodes) + "\n{}]}", "line 2: more than the limit of 15000 nodes"},
		{"a.json", `{"edges": [` + strings.Repeat("1,", 2*maxValues+1) + "1]}", "limit of 3000000 values"},
		{"a.graphml", strings.Repeat("<a>", maxValues+1), "limit of 1500000 tags"},
		{"a.csv", "a,b\n" + strings.Repeat("a,", maxColumns+1), "limit of 1000 columns"},
		{"weights.intra", many.String(), "line 15000: more than the limit of 15000 nodes"},
	}...) {
		if _, err := (Options{}).read(bad.name, bad.text); err == nil || !strings.Contains(err.Error(), bad.want) {
			t.Errorf("%s %.80q: got %v, want %q", bad.name, bad.text, err, bad.want)
		}
	}
}

func TestLargeFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a.gml")
	if err := os.WriteFile(path, bytes.Repeat([]byte("x"), maxFileMiB<<20+1), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := (Options{}).Open(path, 1); !strings.Contains(fmt.Sprint(err), "a.gml: the text is larger than the limit of 16 MiB") {
		t.Errorf("got %v", err)
	}
}

// checkSound fails unless a topology keeps the promises of its types.
func checkSound(t *testing.T, top *Topology) {
	t.Helper()
	ids, pairs := map[string]bool{}, map[[2]int]bool{}
	for _, node := range top.Nodes {
		if ids[node.ID] || node.ID == "" || node.Cache < 0 || node.Cache > 0 && node.Role != Router {
			t.Fatalf("bad node %+v", node)
		}
		ids[node.ID] = true
	}
	for _, link := range top.Links {
		pair := ends(link.A, link.B)
		if pairs[pair] || link.A == link.B || pair[1] >= len(top.Nodes) || !(link.Delay >= 0 && link.Weight > 0) {
			t.Fatalf("bad link %+v", link)
		}
		pairs[pair] = true
	}
	d := draft{Topology: *top, nodeLines: make([]int, len(top.Nodes))}
	if d.checkReach(); d.err != nil {
		t.Fatal(d.err)
	}
}

// FuzzRead covers every reader, since the name picks the format.
func FuzzRead(f *testing.F) {
	for name, text := range samples {
		f.Add(name, text)
	}
	for _, bad := range badFiles {
		f.Add(bad.name, bad.text)
	}
	f.Fuzz(func(t *testing.T, name, text string) {
		if top, err := (Options{}).read(name, text); err == nil {
			checkSound(t, top)
		}
	})
}
