package tests

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

const mapFlags = "--json --policy lce-lru --contents 1000 --warmup 500 --requests 2000 --seed 7"

// ringMaps hold one ring of four nodes, whose links are 6,000 km long.
var ringMaps = map[string]string{
	"ring.gml": `graph [
		node [ id 0 lon 0 lat 0 ] node [ id 1 lon 9 lat 0 ] node [ id 2 lon 9 lat 9 ] node [ id 3 lon 0 lat 9 ]
		edge [ source 0 target 1 dist 6000 ] edge [ source 1 target 2 dist 6000 ]
		edge [ source 2 target 3 dist 6000 ] edge [ source 3 target 0 dist 6000 ] ]`,
	"ring.json": `{"directed": false, "nodes": [{"id": 0}, {"id": 1}, {"id": 2}, {"id": 3}], "edges": [
		{"source": 0, "target": 1, "dist": 6000}, {"source": 1, "target": 2, "dist": 6000},
		{"source": 2, "target": 3, "dist": 6000}, {"source": 3, "target": 0, "dist": 6000}]}`,
	"ring.edgelist": "0 1 {'dist': 6000}\n1 2 {'dist': 6000}\n2 3 {'dist': 6000}\n3 0 {'dist': 6000}\n",
	"ring.csv":      "A ring\r\n\r\nFrom;To;Length (km)\r\n0;1;6000\r\n1;2;6000\r\n2;3;6000\r\n3;0;6000\r\n",
	"ring.brite": "Nodes: ( 4 )\n0 0 0\n1 9 0\n2 9 9\n3 0 9\n" +
		"Edges: ( 4 )\n0 0 1 6000 -1 10\n1 1 2 6000 -1 10\n2 2 3 6000 -1 10\n3 3 0 6000 -1 10\n",
}

type mapRun struct {
	Hits, Lost int
	LinkCost   float64 `json:"link_cost"`
}

func onMap(t *testing.T, command, topology, flags string) result {
	t.Helper()
	return utilcache(t, append([]string{command, "--topology", topology}, strings.Fields(mapFlags+" "+flags)...)...)
}

func simulateMap(t *testing.T, topology, flags string) mapRun {
	t.Helper()
	return decode[[]mapRun](t, onMap(t, "sim", topology, flags))[0]
}

// Users compare new runs with results that they have kept, so these figures must never move.
func TestMapsKeepTheirResults(t *testing.T) {
	t.Parallel()
	placed := strings.NewReplacer(" dist 6000", "", "id 0", "id 0 Longitude 50 Latitude 10", "id 1", "id 1 Longitude 0 Latitude 0").Replace(ringMaps["ring.gml"])
	for _, kept := range []struct {
		topology, flags string
		want            mapRun
	}{
		{tempFile(t, "ring.gml", ringMaps["ring.gml"]), "--delays stated", mapRun{Hits: 956, LinkCost: 21.097}},
		{tempFile(t, "placed.gml", placed), "", mapRun{Hits: 956, LinkCost: 21.097}},
		{"tree", "", mapRun{Hits: 989, LinkCost: 22.773}},
		{"ws:30", "", mapRun{Hits: 1426, LinkCost: 15.639}},
		{"ba:30", "--link-costs 1,10,100", mapRun{Hits: 1470, LinkCost: 87.7475}},
	} {
		if got := simulateMap(t, kept.topology, kept.flags); got != kept.want {
			t.Errorf("%s: got %+v, want %+v", kept.topology, got, kept.want)
		}
	}
}

func TestMapsAgreeAcrossFormats(t *testing.T) {
	t.Parallel()
	for flags, delays := range map[string]string{"": "--delays stated", "--roles everywhere": "", "--roles everywhere --runs 2 ": "--delays coordinates"} {
		// The reference states the delays that the others must arrive at.
		text := "0 1\n1 2\n2 3\n3 0\n"
		if delays != "--delays stated" {
			text = "source target delay\n" + strings.ReplaceAll(text, "\n", " 30\n")
		}
		want := decode[[]mapRun](t, onMap(t, "sim", tempFile(t, "reference.txt", text), flags))
		for name, text := range ringMaps {
			got := decode[[]mapRun](t, onMap(t, "sim", tempFile(t, name, text), flags+delays))
			if !slices.Equal(got, want) {
				t.Errorf("%s %s%s: got %+v, want %+v", name, flags, delays, got, want)
			}
		}
	}
}

func TestMapsTellOfIdleCaches(t *testing.T) {
	t.Parallel()
	// The one leaf hangs on the hub, which gets the producer.
	clique := tempFile(t, "clique.txt", "a b\na c\na d\nb c\nb d\nc d\na leaf\n")
	if r := onMap(t, "sim", clique, ""); r.code != 0 || !strings.Contains(r.stderr, "3 of 3 caches lie on no route") || !strings.Contains(r.stderr, "--roles everywhere") {
		t.Error(r)
	}
	if r := onMap(t, "sim", clique, "--roles everywhere"); decode[[]mapRun](t, r)[0].Hits == 0 || strings.Contains(r.stderr, "no route") {
		t.Error(r)
	}
}

func TestMapsWithNoConsumer(t *testing.T) {
	t.Parallel()
	path := tempFile(t, "map.yaml", "nodes: [r, {id: p, role: producer}]\nlinks: [{a: r, b: p}]")
	if r := onMap(t, "sim", path, ""); r.code == 0 || !strings.Contains(r.stderr, "role consumer") || !strings.Contains(r.stderr, "--roles everywhere") {
		t.Error(r)
	}
	if run := simulateMap(t, path, "--roles everywhere"); run.Hits == 0 {
		t.Errorf("got %+v, want hits", run)
	}
}

func TestMapsTakeRolesFromFlags(t *testing.T) {
	t.Parallel()
	const links = "links: [{a: u1, b: r, delay: 3}, {a: u2, b: r, delay: 4}, {a: r, b: s, delay: 9}]"
	bare := tempFile(t, "bare.yaml", "nodes: [u1, u2, r, s]\n"+links)
	stated := tempFile(t, "stated.yaml", "nodes: [{id: u1, role: consumer}, {id: u2, role: consumer}, r, {id: s, role: producer}]\n"+links)
	want := simulateMap(t, stated, "")
	if got := simulateMap(t, bare, "--consumers u* --producers s"); got != want || simulateMap(t, bare, "") == want {
		t.Errorf("got %+v, want %+v, and that only with the flags", got, want)
	}
	wantFailure(t, onMap(t, "sim", bare, "--consumers u1,v*"), `--consumers "v\*" matches no node`)

	part := func(consumers string) []string {
		return shards(t, 2, append(strings.Fields("sim --runs 2 --producers s "+mapFlags), "--topology", bare, "--consumers", consumers)...)
	}
	both, one := part("u*"), part("u1")
	if got := decode[[]mapRun](t, utilcache(t, "merge", "--json", both[0], both[1]))[0]; got != want {
		t.Errorf("merged %+v, want %+v", got, want)
	}
	wantFailure(t, utilcache(t, "merge", both[0], one[1]), `--consumers is "u1"`)
}

func TestMapsInLab(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	const flags = "--roles everywhere --delays coordinates"
	path := tempFile(t, "ring.json", ringMaps["ring.json"])
	want := simulateMap(t, path, flags)
	// The kernel's store is set-associative, so it keeps slightly other contents.
	got := decode[[]mapRun](t, onMap(t, "lab", path, flags+" --window 1"))[0]
	if got.Lost != 0 || math.Abs(float64(got.Hits)/float64(want.Hits)-1) > 0.05 || math.Abs(got.LinkCost/want.LinkCost-1) > 0.05 {
		t.Errorf("got %+v, want about %+v", got, want)
	}
}
