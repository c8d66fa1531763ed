package topology

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

// checkEverywhere requires a cache, one consumer and one producer at each router.
func checkEverywhere(t *testing.T, top *Topology, routers int) {
	t.Helper()
	if got := countsOf(top); got.caches != routers || got.consumers != routers || got.producers != routers || len(top.Nodes) != 3*routers {
		t.Errorf("%s: got %+v, want %d of each role", top.Name, got, routers)
	}
	adjacent := top.Neighbours()
	for _, router := range top.WithRole(Router) {
		var beside [3]int
		for _, next := range adjacent[router] {
			beside[top.Nodes[next].Role]++
		}
		if beside[Consumer] != 1 || beside[Producer] != 1 {
			t.Errorf("%s: %s has %d consumers and %d producers", top.Name, top.Nodes[router].ID, beside[Consumer], beside[Producer])
		}
	}
}

func TestRolesEverywhereInFiles(t *testing.T) {
	for name, text := range samples {
		checkEverywhere(t, parse(t, everywhere, name, text), 2)
	}
	top := parse(t, everywhere, "a.yaml", twoLinks+"paths: [[c, r, p]]")
	checkEverywhere(t, top, 3)
	checkNote(t, top, "ignored the file's roles")
	if top.Paths != nil || top.Slots() != 5+2*defaultCache {
		t.Errorf("got paths %v and %d slots, want no paths and the file's size kept", top.Paths, top.Slots())
	}
	checkEverywhere(t, parse(t, everywhere, "a.txt", "1 1001\n1001 1-consumer\nx y"), 3)
}

func TestRolesEverywhereInGenerators(t *testing.T) {
	for _, g := range generators {
		top, err := everywhere.Open(g.names[0], 1)
		if err != nil {
			t.Fatal(err)
		}
		usual := open(t, g.names[0])
		checkSound(t, top)
		checkEverywhere(t, top, len(usual.WithRole(Router)))
		if innerLinks(top) != innerLinks(usual) {
			t.Errorf("%s: the roles changed the graph", g.names[0])
		}
	}
}

func TestBadOptions(t *testing.T) {
	for _, bad := range []struct {
		Options
		spec, want string
	}{
		{Options{Roles: "all"}, "tree", "the only choice is everywhere"},
		{Options{Delays: "km"}, "tree", "the choices are coordinates and stated"},
		{Options{Delays: "coordinates"}, "grid", "has no distances"},
		{everywhere, "ring:consumers=2", "leave out the parameters"},
		{everywhere, "ring:6000", "to each of 6000, which makes more than the limit of 15000 nodes"},
	} {
		if _, err := bad.Open(bad.spec, 1); err == nil || !strings.Contains(err.Error(), bad.want) {
			t.Errorf("%+v: got %v", bad, err)
		}
	}
}

func nodeLinkPair(a, b, link string) string {
	return fmt.Sprintf(`{"nodes": [{"id": 0, %s}, {"id": 1, %s}], "edges": [{"source": 0, "target": 1, %s}]}`, a, b, link)
}

// A quarter of a great circle is 10,008 km.
var distances = []struct {
	name, text, links string
	cost              uint32 // of the first link
	note              string
}{
	{"a.gml", "graph [ node [ id 0 Longitude 0 Latitude 0 ] node [ id 1 Longitude 77 Latitude 90 ] edge [ source 0 target 1 ] ]", "0-1 50.04 1", 50, "longitude and latitude"},
	{"a.gml", "graph [ node [ id 0 lon 135 lat 0 ] node [ id 1 lon -135 lat 0 ] node [ id 2 ] edge [ source 0 target 1 ] edge [ source 1 target 2 delay 7 ] ]", "0-1 50.04 1; 1-2 7 1", 50, "left the delay of 1 link"},
	{"a.gml", "graph [ node [ id 0 lon 900 lat 900 ] node [ id 1 lon 0 lat 0 ] edge [ source 0 target 1 dist 6000 ] ]", "0-1 30 1", 30, "lengths, taken as km"},
	{"a.gml", "graph [ node [ id 0 lon 35 lat 139 ] node [ id 1 lon 0 lat 0 ] edge [ source 0 target 1 ] ]", "", 0, "are they swapped?"},
	{"a.json", nodeLinkPair(`"pos": [0, 0]`, `"pos": [90, 0]`, `"delay": 1, "weight": 4`), "0-1 50.04 4", 50, "longitude and latitude"},
	{"a.json", nodeLinkPair(`"pos": [0, 0]`, `"x": 600, "y": 800`, `"cost": 9`), "0-1 5 1", 9, "km on a plane"},
	{"a.json", nodeLinkPair(`"pos": [0, 0]`, `"pos": [1e300, 0]`, `"key": 0`), "", 0, "past the limit"},
	{"a.json", nodeLinkPair(`"pos": [0, 0]`, `"pos": [NaN, NaN]`, `"key": 0`), "", 0, "no link has a length"},
	{"a.json", nodeLinkPair(`"name": "x"`, `"name": "y"`, `"dist": "far"`), "", 0, `length "far" is not a number`},
	{"a.csv", "from,to,Distance (km)\na,b,0", "a-b 0 1", 0, "lengths"},
	{"a.brite", briteMap, "0-1 0.25 1; 1-2 0.25 1", 1, "lengths"},
}

func TestDelaysFromCoordinates(t *testing.T) {
	for _, want := range distances {
		top, err := Options{Roles: "Everywhere", Delays: "Coordinates"}.read(want.name, want.text)
		switch {
		case want.links == "":
			if err == nil || !strings.Contains(err.Error(), want.note) {
				t.Errorf("%s: got %v, want %q", want.text, err, want.note)
			}
		case err != nil:
			t.Errorf("%s: %v", want.text, err)
		case innerLinks(top) != want.links || top.Links[0].Cost != want.cost:
			t.Errorf("%s: got %s at a cost of %d, want %s at %d", want.text, innerLinks(top), top.Links[0].Cost, want.links, want.cost)
		default:
			checkNote(t, top, want.note)
		}
	}
}

func TestLengthsCountAndCoordinatesOnlyWhenAsked(t *testing.T) {
	const graph = "graph [ node [ id 0 %s ] node [ id 1 lon 1 lat 1 ] edge [ source 0 target 1 %s ] ]"
	for _, c := range []struct{ delays, node, edge, like, note string }{
		{"", `lon "?" lat 1 lat 2`, `length "long"`, "", "--delays coordinates"},
		{"", "lon 5 lat 5", "dist 6000", "delay 30", "--delays stated"},
		{"", "", "dist 6000 delay 7", "delay 7", "producer"},
		{"stated", "lon 5 lat 5", "dist 6000", "", "no delay given"},
	} {
		top := parse(t, Options{Delays: c.delays}, "a.gml", fmt.Sprintf(graph, c.node, c.edge))
		if want := facts(parse(t, Options{}, "a.gml", fmt.Sprintf(graph, "", c.like))); !slices.Equal(facts(top), want) {
			t.Errorf("%+v: got %q, want %q", c, facts(top), want)
		}
		checkNote(t, top, c.note)
	}
}
