package loader

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/node/datapath"
)

// The verifier takes longer than most tests do. So a test leaves its programs
// and maps to a later one that would load the same, which empties the maps first.
var spares struct {
	sync.Mutex
	list []spare // the oldest first
}

// mostSpares bounds their memory.
const mostSpares = 32

type spare struct {
	shape   string
	objects *ebpf.Collection
}

// shapeOf is all that the kernel fixes when it loads a node.
func shapeOf(spec *ebpf.CollectionSpec) string {
	shape := fmt.Sprintf("%s %x\n", slices.Sorted(maps.Keys(spec.Programs)), spec.Variables[datapath.VarConfig].Value)
	for _, name := range slices.Sorted(maps.Keys(spec.Maps)) {
		m := spec.Maps[name]
		shape += fmt.Sprintln(name, m.Type, m.KeySize, m.ValueSize, m.MaxEntries, m.Flags)
	}
	return shape
}

// loadOrReuse is Load, for a node that lasts until the test ends.
func loadOrReuse(t testing.TB, c Config) (*Node, error) {
	n := new(Node)
	t.Cleanup(func() { n.Close() })
	spec, err := n.prepare(c)
	if err != nil {
		return nil, err
	}
	shape := shapeOf(spec)
	if objects := takeSpare(shape); objects == nil {
		err = n.load(c, spec, nil)
	} else if err = resetMaps(objects, spec); err == nil {
		err = n.own(c, objects)
	}
	if err == nil {
		t.Cleanup(func() {
			leaveSpare(spare{shape, &ebpf.Collection{Maps: n.maps, Programs: n.progs}})
			n.maps, n.progs = nil, nil
		})
	}
	return n, err
}

func takeSpare(shape string) *ebpf.Collection {
	spares.Lock()
	defer spares.Unlock()
	i := slices.IndexFunc(spares.list, func(s spare) bool { return s.shape == shape })
	if i < 0 {
		return nil
	}
	objects := spares.list[i].objects
	spares.list = slices.Delete(spares.list, i, i+1)
	return objects
}

func leaveSpare(s spare) {
	spares.Lock()
	defer spares.Unlock()
	if spares.list = append(spares.list, s); len(spares.list) > mostSpares {
		spares.list[0].objects.Close()
		spares.list = spares.list[1:]
	}
}

// resetMaps gives each map the contents that loading would.
func resetMaps(objects *ebpf.Collection, spec *ebpf.CollectionSpec) error {
	for name, m := range objects.Maps {
		if strings.HasPrefix(name, ".rodata") {
			continue
		}
		err := emptyMap(m)
		for _, entry := range spec.Maps[name].Contents {
			err = errors.Join(err, m.Put(entry.Key, entry.Value))
		}
		if err != nil {
			return fmt.Errorf("reset %s: %w", name, err)
		}
	}
	return nil
}

func emptyMap(m *ebpf.Map) error {
	switch {
	case m.Flags()&unix.BPF_F_MMAPABLE != 0:
		memory, err := datapath.Mmap(m)
		if err != nil {
			return err
		}
		clear(memory)
		return unix.Munmap(memory)
	case m.Type() == ebpf.Array || m.Type() == ebpf.PerCPUArray:
		var zero any = make([]byte, m.ValueSize())
		if m.Type() == ebpf.PerCPUArray {
			zero = [][]byte{} // the library pads it with zeros
		}
		for i := range m.MaxEntries() {
			if err := m.Put(i, zero); err != nil {
				return err
			}
		}
		return nil
	case m.Type() == ebpf.SockMap: // which sockets leave as they close
		return nil
	case m.Type() == ebpf.RingBuf:
		var ring datapath.Ring
		defer ring.Close()
		return ring.Drain(m, func([]byte) bool { return true })
	}
	var keys [][]byte
	key, err := m.NextKeyBytes(nil)
	for ; key != nil && err == nil; key, err = m.NextKeyBytes(key) {
		keys = append(keys, key)
	}
	for _, key := range keys {
		if deleted := m.Delete(key); !errors.Is(deleted, ebpf.ErrKeyNotExist) { // an array of maps lists its empty places too
			err = errors.Join(err, deleted)
		}
	}
	return err
}
