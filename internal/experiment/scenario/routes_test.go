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
