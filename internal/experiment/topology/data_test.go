package topology

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/utilcache/utilcache/internal/testenv"
)

func open(t *testing.T, name string) *Topology {
	t.Helper()
	top, err := Options{}.Open(name, 1)
	if err != nil {
		t.Fatal(err)
	}
	return top
}

// census counts what a scenario is made of.
type census struct{ consumers, producers, caches, links int }

func censusOf(t *Topology) census {
	c := census{len(t.WithRole(Consumer)), len(t.WithRole(Producer)), 0, len(t.Links)}
	for _, node := range t.Nodes {
		c.caches += min(node.Cache, 1)
	}
	return c
}

// facts describes a topology apart from order, labels and cache sizes.
func facts(t *Topology) []string {
	var all []string
	for _, node := range t.Nodes {
		all = append(all, fmt.Sprint(node.ID, " ", node.Role, node.Cache > 0))
	}
	for _, link := range t.Links {
		a, b := t.Nodes[link.A].ID, t.Nodes[link.B].ID
		all = append(all, fmt.Sprintln(min(a, b), max(a, b), link.Delay, link.Weight, link.Cost))
	}
	slices.Sort(all)
	return all
}

func TestRawMapsGiveIcarusScenarios(t *testing.T) {
	for raw, scenario := range map[string]string{
		"Geant2012.graphml": "geant.json", "Geant2012.gml": "geant.json",
		"WideJpn.graphml": "wide.json", "3257.r0.cch": "tiscali.json",
	} {
		got, want := facts(open(t, testenv.Data(t, "topologies", raw))), facts(open(t, testenv.Data(t, "icarus", scenario)))
		if !slices.Equal(got, want) {
			t.Errorf("%s differs from %s:\n%q\n%q", raw, scenario, got, want)
		}
	}
}

func TestPublishedMaps(t *testing.T) {
	for name, want := range map[string]struct {
		census
		note string
	}{
		"3257.latencies.intra":    {census{42, 36, 83, 364}, "as delays"},
		"3257.weights.intra":      {census{42, 36, 83, 364}, "as routing weights"},
		"3257.r0.cch":             {census{36, 44, 36, 404}, "dropping 8 nodes"},
		"Abilene.graphml":         {census{6, 5, 6, 25}, "6 consumers: added"},
		"DeutscheTelekom.graphml": {census{4, 7, 19, 62}, "dropping 9 nodes"},
		"Garr201201.graphml":      {census{21, 13, 27, 75}, "merged 14 parallel links"},
		"Geant2012.gml":           {census{8, 13, 19, 74}, "degree 2"},
		"Geant2012.graphml":       {census{8, 13, 19, 74}, "degree 2"},
		"Interoute.gml":           {census{3, 5, 102, 146}, "dropped 2 self-loops"},
		"Ntt.graphml":             {census{6, 9, 17, 72}, "dropping 15 nodes"},
		"WideJpn.graphml":         {census{6, 11, 13, 33}, "external"},
		"minindn-geant.conf":      {census{11, 15, 19, 86}, "degree 2"},
		"ndnsim-topo-abilene.txt": {census{10, 1, 10, 25}, "named producer"},
	} {
		t.Run(name, func(t *testing.T) {
			path := testenv.Data(t, "topologies", name)
			top := open(t, path)
			if got := censusOf(top); got != want.census {
				t.Errorf("got %+v, want %+v", got, want.census)
			}
			if !strings.Contains(strings.Join(top.Notes, "\n"), want.note) {
				t.Errorf("notes %q lack %q", top.Notes, want.note)
			}

			text, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			text, err = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(bytes.ReplaceAll(text, []byte("\n"), []byte("\r\n")))
			if err != nil {
				t.Fatal(err)
			}
			saved := filepath.Join(t.TempDir(), name)
			if err := os.WriteFile(saved, text, 0o600); err != nil {
				t.Fatal(err)
			}
			if !reflect.DeepEqual(open(t, saved), top) {
				t.Error("UTF-16 with CRLF gives another topology")
			}
		})
	}
}

func TestExample(t *testing.T) {
	top := open(t, filepath.Join(testenv.ModuleRoot(t), "examples", "scenarios", "two-origins.yaml"))
	if got, want := censusOf(top), (census{2, 2, 3, 6}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
