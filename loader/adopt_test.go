package loader

import (
	"slices"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/node/pin"
)

func TestFacesKeepTheirNumbers(t *testing.T) {
	t.Parallel()
	var n *Node
	next := func(names ...string) (ids []uint32) {
		var earlier pin.Handover
		if n != nil {
			earlier = n.handover
		}
		var faces []Face
		for _, name := range names { // a name's length stands for its addresses
			faces = append(faces, Face{Name: name, Ifindex: len(name)})
		}
		n = &Node{}
		n.added = n.numberFaces(faces, earlier)
		for i := range faces {
			if ids = append(ids, n.faceID(i)); n.faceIndex(ids[i]) != i || ids[i] == 0 {
				t.Fatalf("face %d has the number %d, which is not its own", i, ids[i])
			}
		}
		return ids
	}
	for _, step := range []struct {
		names []string
		want  []uint32
	}{
		{[]string{"a", "bb", "ccc"}, []uint32{1, 2, 3}},
		{[]string{"dddd", "ccc", "BB"}, []uint32{4, 3, 2}},
		{[]string{"eeeee", "ccc"}, []uint32{5, 3}},
	} {
		if got := next(step.names...); !slices.Equal(got, step.want) {
			t.Errorf("%v have the numbers %v, want %v", step.names, got, step.want)
		}
	}
	var all []string // so many that the numbers of removed faces are needed at once
	for i := range pin.LeastFaceRows - 1 {
		all = append(all, strings.Repeat("x", 10+i))
	}
	if next(all...); len(n.added) != pin.LeastFaceRows-1 {
		t.Errorf("%d faces are new", len(n.added))
	}
}
