package scenario

import (
	"slices"
	"strings"
	"testing"
)

func TestNotesCachesOnNoRoute(t *testing.T) {
	for text, want := range map[string]string{
		diamond:                                `1 of 3 caches lies on no route, leaving 2 of 6 slots unused: ["c"]; --roles everywhere puts every cache on a route`,
		diamond + "paths: [[v, a, c, d, p]]\n": "",
	} {
		o := Defaults()
		o.Topology, o.Contents = write(t, "map.yaml", text), 10
		sweep, err := Load(t.Context(), o)
		if err != nil {
			t.Fatal(err)
		}
		notes := slices.DeleteFunc(sweep.First.Topology.Notes, func(note string) bool { return !strings.Contains(note, "no route") })
		if got := strings.Join(notes, "\n"); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestCostsAndVisitsAreThoseOfThePaths(t *testing.T) {
	for _, topology := range []string{"ba:60,2", write(t, "paths.yaml", diamond+"paths: [[v, a, c, d, p]]\n")} {
		o := Defaults()
		o.Topology, o.Contents, o.LinkCosts = topology, 10, []uint32{1, 10, 100}
		stated := load(t, o).First
		trees, _ := stated.OnTrees()
		for _, s := range []*Scenario{stated, trees} {
			visits := make([]float64, len(s.Topology.Nodes))
			for _, consumer := range s.Consumers {
				for _, producer := range s.Producers {
					path, cost := s.Path(consumer, producer), s.PathCost(&Request{Consumer: int32(consumer), Producer: int32(producer)})
					if path.Nodes[len(path.Links)] != producer || cost != s.Along(path.Links, false).Cost {
						t.Errorf("%s: the path from %d to %d is %v, at a cost of %d", topology, consumer, producer, path, cost)
					}
					for _, node := range path.Nodes {
						visits[node] += 1 / float64(s.Pairs())
					}
				}
			}
			for node, want := range visits {
				near(t, "a node's share of the visits", s.Visits()[node], want, 1e-12)
			}
		}
	}
}

func TestExitsAreTheLightestPathsThatDoNotComeBack(t *testing.T) {
	// From a, the way by b is lightest, and that by c goes round a ring. The stub and the hosts u and q lead nowhere.
	o := Defaults()
	o.Contents, o.Topology = 10, write(t, "map.yaml", `
nodes: [{id: a}, {id: b}, {id: c}, {id: d}, {id: stub}, {id: u, role: consumer}, {id: p, role: producer}, {id: q, role: producer}]
links: [{a: a, b: stub}, {a: a, b: c}, {a: a, b: b}, {a: c, b: d}, {a: d, b: b, weight: 9}, {a: b, b: p}, {a: u, b: a}, {a: u, b: b}, {a: q, b: a}, {a: q, b: b}]`)
	s := load(t, o).First
	var got []string
	for _, links := range s.Exits(0) {
		ids := ""
		for _, link := range links {
			ids += s.Topology.Nodes[s.Topology.Links[link].Across(0)].ID
		}
		got = append(got, ids)
	}
	if want := []string{"bc", "qbc"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
