package tests

import (
	"io/fs"
	"path/filepath"

	"github.com/cilium/ebpf"
)

// pinnedState is what a node holds in the kernel.
type pinnedState struct {
	files  int
	memory uint64 // of its maps
	maps   map[ebpf.MapID]bool
}

func (n *node) pinned() pinnedState {
	n.t.Helper()
	s := pinnedState{maps: map[ebpf.MapID]bool{}}
	must(n.t, filepath.WalkDir(n.stateDir, func(path string, _ fs.DirEntry, err error) error {
		if err != nil || filepath.Base(path) == "meta-next" { // the agent is at work
			return nil
		}
		if s.files++; filepath.Base(filepath.Dir(path)) != "maps" {
			return nil
		}
		m, err := ebpf.LoadPinnedMap(path, nil)
		must(n.t, err)
		defer m.Close()
		info, err := m.Info()
		must(n.t, err)
		id, _ := info.ID()
		memory, _ := info.Memlock()
		s.maps[id], s.memory = true, s.memory+memory
		return nil
	}))
	return s
}
