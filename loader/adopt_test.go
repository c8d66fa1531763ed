package loader

import (
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

func TestFacesKeepTheirNumbers(t *testing.T) {
	var n *Node
	next := func(names ...string) (ids []uint32) {
		var earlier *handover
		if n != nil {
			earlier = &n.handover
		}
		var faces []Face
		for _, name := range names { // a name's length stands for its addresses
			faces = append(faces, Face{Name: name, Ifindex: len(name)})
		}
		n = &Node{}
		n.added = n.handover.numberFaces(faces, earlier)
		for i := range faces {
			if ids = append(ids, n.faceID(i)); n.faceIndex(uint8(ids[i])) != i || ids[i] == 0 {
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
	for i := range MaxFaces {
		all = append(all, strings.Repeat("x", 10+i))
	}
	if next(all...); len(n.added) != MaxFaces {
		t.Errorf("%d faces are new", len(n.added))
	}
}

func TestAvailableMemory(t *testing.T) {
	for name, c := range map[string]struct {
		files map[string]string
		want  uint64
	}{
		"no limit": {map[string]string{"proc/self/cgroup": "0::/a\n", "sys/fs/cgroup/a/memory.max": "max\n"}, 1024000},
		"a parent's limit": {map[string]string{
			"proc/self/cgroup": "0::/a/b\n", "sys/fs/cgroup/a/b/memory.max": "9000\n", "sys/fs/cgroup/a/memory.max": "5000\n",
			"sys/fs/cgroup/a/memory.current": "3000\n", "sys/fs/cgroup/a/memory.stat": "inactive_file 200\nactive_file 100\n",
		}, 2300},
		"version 1": {map[string]string{
			"proc/self/cgroup": "3:cpu:/\n2:memory:/hidden\n", "sys/fs/cgroup/memory/memory.limit_in_bytes": "5000\n",
			"sys/fs/cgroup/memory/memory.usage_in_bytes": "6000\n",
		}, 0},
	} {
		root := fstest.MapFS{"proc/meminfo": {Data: []byte("MemFree: 1 kB\nMemAvailable:    1000 kB\n")}}
		for file, text := range c.files {
			root[file] = &fstest.MapFile{Data: []byte(text)}
		}
		if got, source := availableMemory(root); got != c.want {
			t.Errorf("%s: %d bytes (%s), want %d", name, got, source, c.want)
		}
	}
}
