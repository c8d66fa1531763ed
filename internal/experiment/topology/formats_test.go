package topology

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func parse(t *testing.T, o Options, name, text string) *Topology {
	t.Helper()
	top, err := o.read(name, text)
	if err != nil {
		t.Fatalf("%s: %v\n%s", name, err, text)
	}
	checkSound(t, top)
	return top
}

func checkNote(t *testing.T, top *Topology, want string) {
	t.Helper()
	if !strings.Contains(strings.Join(top.Notes, "\n"), want) {
		t.Errorf("notes %q lack %q", top.Notes, want)
	}
}

// innerLinks describes the links between routers: ends, delay and weight.
func innerLinks(top *Topology) string {
	var all []string
	for _, link := range top.Links {
		if a, b := top.Nodes[link.A], top.Nodes[link.B]; a.Role == Router && b.Role == Router {
			all = append(all, fmt.Sprintf("%s-%s %.4g %g", a.ID, b.ID, link.Delay, link.Weight))
		}
	}
	return strings.Join(all, "; ")
}

var everywhere = Options{Roles: "everywhere"}

const (
	bare     = "a-b 2 1; b-c 2 1"
	weighted = "a-b 2 1.5; b-c 2 3"
	timed    = "a-b 1.5 1; b-c 3 1"
)

const briteNodes = "Topology: ( 3 Nodes, 2 Edges )\nModel (1 - RTWaxman):  3 1000 100 1  2  0.15 0.2 1 1 10.0 1024.0 \n\n" +
	"Nodes: ( 3 )\n0\t0\t0\t1\t1\t-1\tRT_NODE\n1\t30\t40\t2\t2\t-1\tRT_NODE\n2\t60\t80\t1\t1\t-1\tRT_NODE\n\n\n"

const briteMap = briteNodes + "Edges: ( 2 )\n0\t0\t1\t50.0\t1.5\t10.0\t-1\t-1\tE_RT\tU\n1\t1\t2\t50.0\t3.0\t10.0\t-1\t-1\tE_RT\tU\n"

const abc = `"nodes": [{"id": "a"}, {"id": "b"}, {"id": "c"}]`

var goodMaps = []struct{ name, text, links, note string }{
	{"a.txt", "a b\nb c\n", bare, ""},
	{"a.edgelist", "a b {}\nb c {}", bare, ""},
	{"a", "% sym\n# Nodes: 3 Edges: 2\n# FromNodeId\tToNodeId\na\tb\n\n  b   c # last\n", bare, ""},
	{"a.csv", "Links of 2024\n\nFrom;To;;\n;;;\n\"a\";\"b\"\nFrom;To\nb ; c", bare, "skipped line 1 as a title"},
	{"a.txt", "a b 1.5\nb c 3", weighted, "third column as routing weights"},
	{"a.txt", "a b\t1.5\nb c\t3", weighted, ""},
	{"a.txt", "The links of our lab\na b 1.5\nb c 3", weighted, "as a title"},
	{"a.txt", "a b\nb c 3", "a-b 2 1; b-c 2 3", ""},
	{"a.csv", `"from","to",""` + "\n" + `"a","b",""` + "\n" + `"b","c",""`, bare, ""},
	{"a.csv", "a, b, 1.5\nb, c, 3", weighted, ""},
	{"a.csv", "sep=|\na|b|1.5\nb|c|3", weighted, ""},
	{"a.csv", "a,b,{'weight': 1.5, 'x': 1}\nb,c,\"{'weight': 3, 'x': 1}\"", weighted, ""},
	{"a.edges", "a b {'Weight': np.float64(1.5), 'via': (1, {'weight': 9})}\nb c {'note': \"it's #1, }\", 'weight': 3, 'delay': None}", weighted, ""},
	{"a.csv", ",Target,SOURCE,Type,Weight\n0,b,a,x,1.5\n1,c,b,x,3", weighted, `ignored the columns ["" "Type"]`},
	{"a.tsv", "\tsource\ttarget\tweight\tdelay\n0\ta\tb\t\t1.5\n1\tb\tc\t\t3", timed, ""},
	{"a.csv", "u,v,Latency (us)\na,b,1500\nb,c,3ms", timed, ""},
	{"a.csv", "src,dst,delay （µs）\na,b,1500\nb,c,3000", timed, ""},
	{"a.txt", "# source target delay\na b 1.5\nb c 3", timed, ""},
	{"a.txt", "a b {'delay': '1500us'}\nb c {'latency': 3}", timed, ""},
	{"a.csv", "Origin (city),Destination (city),Delay [seconds]\na,b,0.0015\nb,c,0.003", timed, ""},
	{"a.csv", "src,dst,delay in μs,delay_jitter\na,b,1500,9\nb,c,3000,9", timed, "delay_jitter"},
	{"a.csv", "src,dst,length (m)\na,b,300000\nb,c,600000", timed, "lengths"},
	{"a.txt", "from to latency (us) weight (hops)\na b 1500 1\nb c 3000 1", timed, ""},
	{"a.csv", "# source, target, delay(one way, us)\n# ------\na,b,1500\nb,c,3000", timed, ""},
	{"a.txt", "#Fields: <src>, <dst>, <delay>\na b 1.5\nb c 3", timed, ""},
	{"a.txt", "# node1 node2 delay (one way, ms)\na b 1.5\nb c 3", timed, ""},
	{"a.txt", "# src dst [weight]\na b 1.5\nb c 3", weighted, ""},
	{"a.txt", "# from A to B\n# sorted by cost\nSource: our lab\na b 1.5\nb c 3", weighted, ""},
	{"a.txt", "src r 1\nr dst 2", "src-r 2 1; r-dst 2 2", ""},
	{"a.txt", "src r\nr cost", "src-r 2 1; r-cost 2 1", ""},
	{"a.txt", "1.1 1.2\n1.2 2.1", "1.1-1.2 2 1; 1.2-2.1 2 1", ""},
	{"a.csv", "source,target\nhub,1\nhub,2", "hub-1 2 1; hub-2 2 1", ""},
	{"a.txt", "source target\na b {}\nb c {}", bare, ""},
	{"a.txt", "(0, 0) (0, 1) {}", "(0, 0)-(0, 1) 2 1", ""},
	{"a.tsv", "New York\tO'Hare (IL)\nRack #1\tNew York", "New York-O'Hare (IL) 2 1; Rack #1-New York 2 1", ""},
	{"a.txt", `"Paris, FR" "Lyon, FR"`, "Paris, FR-Lyon, FR 2 1", ""},
	{"a.csv", `"5"" rack, top",b`, `5" rack, top-b 2 1`, ""},
	{"a.txt", "a Z\u00fc\nZu\u0308 c", "a-Zü 2 1; Zü-c 2 1", ""},
	{"a.txt", "Bern b\nb BERN", "Bern-b 2 1; b-BERN 2 1", "Bern and BERN"},

	{"a.json", `{"directed": false, "graph": {"nodes": 3}, ` + abc + `, "links": [{"source": "a", "target": "b"}, {"source": "b", "target": "c", "key": 0}]}`, bare, ""},
	{"a", `{"Edges": [{"Source": "a", "Target": "b", "Weight": 1.5, "load": NaN}, {"source": "b", "target": "c", "weight": "3", "ecmp": {"delay": 9}}], ` + abc + `}`, weighted, ""},
	{"a.JSON", `{` + abc + `, "links": [{"source": 0, "target": 1, "delay": 1.5}, {"source": 1, "target": 2, "latency": "3ms"}]}`, timed, "positions in the list"},
	{"a.json", `{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 1, "target": 0}]}`, "b-a 2 1", ""},
	{"a.json", `{"nodes": [{"id": 1}, {"id": 0}], "edges": [{"source": 0, "target": 1.0}]}`, "0-1 2 1", ""},
	{"a.json", `{"nodes": [{"id": [0, 0]}, {"id": [0,1]}], "edges": [{"source": [0,0], "target": [0, 1]}]}`, "[0,0]-[0,1] 2 1", ""},
	{"a.json", `{"nodes": ["\ud83d\ude00", "\\ud83d"], "links": [{"a": "😀", "b": "\\ud83d"}]}`, `😀-\ud83d 2 1`, ""},

	{"a.yaml", "description: {slow: &slow {delay: 3}}\nnodes: [a, b, c]\nlinks: [{<<: *slow, a: a, b: b, delay: 1.5}, {<<: *slow, a: b, b: c}]", timed, ""},

	{"a", "[stations]\na: range=9\n[cars]\nc: _\n[accessPoints]\nb: position=0,0,0\n[links]\na:b delay=1ms\nb:c _\n[faces]\na:c cost=4", "a-b 1 1; b-c 2 2", "ignored [faces]"},
	{"a.conf", "[nodes]\na: app=\"run cache=x\"\nb: \"_\"\nc:\n[links]\na:b delay=\"1 ms\" note='a b'\nb:\"c delay=3ms\"", "a-b 1 1; b-c 3 3", "ignored app, note"},
	{"a.conf", "[stations]\na: position=0,0,0 range=60\nb: position=30,0,40 range=99\nc: position=70,0,40 range=99\n[adhocNetwork]\nn: ssid=n", "a-b 2 2; b-c 2 2", "made 2 links"},

	{"a.brite", briteMap, "0-1 1.5 1; 1-2 3 1", ""},
	{"a.txt", "My map\n" + strings.ReplaceAll(strings.ToUpper(briteMap), "\t", ";"), "0-1 1.5 1; 1-2 3 1", ""},
	{"a", briteNodes + "Edges: (1):\n0 0 1 50 -1 10 0 1 E_AS U\n1 1 2 50 3 10 1 1 E_RT U", "0-1 0.25 1; 1-2 3 1", "read all 2"},
}

func TestMapFormats(t *testing.T) {
	for _, good := range goodMaps {
		top := parse(t, everywhere, good.name, good.text)
		if got := innerLinks(top); got != good.links {
			t.Errorf("%q: got %s, want %s", good.text, got, good.links)
		}
		checkNote(t, top, good.note)

		windows, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(good.text, "\n", "\r\n\r\n"))
		if err != nil {
			t.Fatal(err)
		}
		path := filepath.Join(t.TempDir(), good.name)
		if err := os.WriteFile(path, []byte(windows), 0o600); err != nil {
			t.Fatal(err)
		}
		if saved, err := everywhere.Open(path, 1); err != nil || !slices.Equal(facts(saved), facts(top)) {
			t.Errorf("%q: UTF-16 with CRLF and blank rows gives another topology; error %v", good.text, err)
		}
	}
}

var badMaps = []struct{ name, text, want string }{
	{"a.txt", "# nothing", "no links"},
	{"a.txt", "a b\nc", "line 2: expected two nodes"},
	{"a.txt", "a b\nNew York b", "line 2: expected two nodes"},
	{"a.txt", "a b 1 5\nb c 1 5", "name more columns in a header"},
	{"a.txt", "a b n/a\nb c 1", "line 1: expected two nodes"},
	{"a.txt", "a b 1,5\nb c 2,5", `line 1: weight "1,5" is ambiguous`},
	{"a.txt", "a b -1", "line 1: weight -1 is negative"},
	{"a.txt", "a b {}\nb c {'weight': 1", "line 2: expected two nodes and at most a weight or {attributes}"},
	{"a.csv", "a,b\nb,\"c\nc,d\nd,e", "line 2: a quote is not closed"},
	{"a.txt", "a b {1, 2}", "line 1: expected attributes"},
	{"a.csv", "source;target;delay\na;b;1,5", `line 2: delay "1,5" is ambiguous`},
	{"a.csv", "source,target,delay\na,b,1,5", "line 2: 4 columns under a header of 3"},
	{"a.csv", "source,target,delay\n,b,1", "line 2: a link needs both its ends"},
	{"a.csv", "source,target,delay,latency\na,b,1,2", `"delay" and "latency" could each be the delay`},
	{"a.csv", "dst,latency,cost\nx,0.5,1\ny,2,2", "line 1: the header has no source column"},
	{"a.csv", "Our links\nsource,weight\nx,1\ny,2", "line 2: the header has no target column"},
	{"a.csv", ",target,rtt\n0,x,1\n1,y,2", "line 1: the header has no source column"},
	{"a.csv", "name,delay,cost\n1,2,3\n2,1,3", "no source and no target column"},
	{"a.txt", "# target delay\n1 2\n2 3", "line 1: the header has no source column"},
	{"a.txt", "x 4 1\nx 5 1\ny 4 1", "every target is a number"},
	{"a.txt", "1 0.5\n2 1.5\n3 2", "every target is a number, such as 1.5"},
	{"a.txt", "5ms x\n7ms x", "every source is a number"},
	{"a.csv", "node,rtt\nx,4\nx,5", "the source or the target column seems to be missing"},
	{"a.csv", "source,target,delay\nx,4\nx,5", "the source or the target column seems to be missing"},
	{"a.csv", "source,target,delay (ticks)\na,b,1", `"delay (ticks)" has no known unit`},
	{"a.csv", "a,b\n#N/A,b", `line 2: "#N/A" is a spreadsheet's error`},

	{"a.json", "My map\n{\"edges\": []}", "line 1: not valid JSON"},
	{"a.json", "{\"edges\": [],\n\"nodes\": [{},]}", "line 2: not valid JSON"},
	{"a.json", "{\"edges\": [\n{\"sour", "line 2: not valid JSON: unexpected end"},
	{"a.json", `[{"source": 1}]`, "node-link JSON is an object"},
	{"a.json", `{"edges": {}}`, "edges must be a list"},
	{"a.json", `{"graph": {"edges": []}}`, "at its top level"},
	{"a.json", `{"directed": false, "adjacency": []}`, "node_link_data"},
	{"a.json", "{" + abc + ", \"edges\": [\n{\"source\": \"a\"}]}", "line 2: a link needs both its ends"},
	{"a.json", "{" + abc + ", \"edges\": [\n\n{\"source\": \"a\", \"target\": \"z\"}]}", `line 3: unknown node "z"`},
	{"a.json", `{` + abc + `, "edges": [{"source": "a", "target": "b", "delay": NaN}]}`, "is not a number"},
	{"a.json", `{` + abc + `, "edges": [{"source": "a", "target": "b", "delay": 1, "Delay": 2}]}`, "delay is given twice"},
	{"a.json", `{` + abc + `, "edges": [{"source": "a", "target": "b"}], "links": []}`, "a second list"},
	{"a.json", `{"nodes": [{"id": 0, "role": "producer"}, {"id": 1}], "edges": [{"source": 0, "target": 1}]}`, "no node has the role consumer; mark one, or let --roles everywhere"},

	{"a.brite", briteNodes, "no line starts a section of edges"},
	{"a.brite", briteMap + "Nodes: ( 1 )", "line 13: a second section of nodes"},
	{"a.brite", briteNodes + "Edges: ( 2 )\n0 0 1 50 1.5 10", "line 10: 2 edges are announced, but 1 follow"},
	{"a.brite", briteNodes + "Edges: ( 1 )\n0 0 1 50 1.", "line 11: expected an edge's"},
	{"a.brite", briteNodes + "Edges: ( 1 )\n0 0 7 50 1.5 10", `line 11: unknown node "7"`},
	{"a.brite", briteNodes + "Edges: ( 1 )\n0 0 1 50 1,5 10", `line 11: delay "1,5" is ambiguous`},
}

func TestBadMaps(t *testing.T) {
	for _, bad := range badMaps {
		if _, err := (Options{}).read(bad.name, bad.text); err == nil || !strings.Contains(err.Error(), bad.want) {
			t.Errorf("%q: got %v, want %q", bad.text, err, bad.want)
		}
	}
}

// fuzzReader runs one reader on the tests' texts and what grows from them, with any options.
func fuzzReader(f *testing.F, read reader) {
	for i, sample := range goodMaps {
		f.Add(sample.text, i%2 == 0, false)
	}
	for _, sample := range badMaps {
		f.Add(sample.text, false, false)
	}
	for _, sample := range distances {
		f.Add(sample.text, true, true)
	}
	f.Fuzz(func(t *testing.T, text string, roles, delays bool) {
		d := newDraft(Options{})
		if roles {
			d.options.Roles = "everywhere"
		}
		if delays {
			d.options.Delays = "coordinates"
		}
		read(d, text)
		if top, err := d.finish(); err == nil {
			checkSound(t, top)
		}
	})
}

func FuzzEdgeList(f *testing.F) { fuzzReader(f, readEdgeList) }
func FuzzNodeLink(f *testing.F) { fuzzReader(f, readScenarioOrNodeLink) }
func FuzzBRITE(f *testing.F)    { fuzzReader(f, readBRITE) }
