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

// roleCounts is what a scenario is made of.
type roleCounts struct{ consumers, producers, caches, links int }

func countsOf(t *Topology) roleCounts {
	c := roleCounts{len(t.WithRole(Consumer)), len(t.WithRole(Producer)), 0, len(t.Links)}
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
		roleCounts
		note string
	}{
		"3257.latencies.intra":    {roleCounts{42, 36, 83, 364}, "as delays"},
		"3257.weights.intra":      {roleCounts{42, 36, 83, 364}, "as routing weights"},
		"3257.r0.cch":             {roleCounts{36, 44, 36, 404}, "dropping 8 nodes"},
		"Abilene.graphml":         {roleCounts{6, 5, 6, 25}, "6 consumers: added"},
		"DeutscheTelekom.graphml": {roleCounts{4, 7, 19, 62}, "dropping 9 nodes"},
		"Garr201201.graphml":      {roleCounts{21, 13, 27, 75}, "merged 14 parallel links"},
		"Geant2012.gml":           {roleCounts{8, 13, 19, 74}, "degree 2"},
		"Geant2012.graphml":       {roleCounts{8, 13, 19, 74}, "degree 2"},
		"Interoute.gml":           {roleCounts{3, 5, 102, 146}, "dropped 2 self-loops"},
		"Ntt.graphml":             {roleCounts{6, 9, 17, 72}, "dropping 15 nodes"},
		"WideJpn.graphml":         {roleCounts{6, 11, 13, 33}, "external"},
		"minindn-geant.conf":      {roleCounts{11, 15, 19, 86}, "degree 2"},
		"ndnsim-topo-abilene.txt": {roleCounts{10, 1, 10, 25}, "named producer"},
	} {
		t.Run(name, func(t *testing.T) {
			path := testenv.Data(t, "topologies", name)
			top := open(t, path)
			if got := countsOf(top); got != want.roleCounts {
				t.Errorf("got %+v, want %+v", got, want.roleCounts)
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
	if got, want := countsOf(top), (roleCounts{2, 2, 3, 6}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
