// Package datapath is the compiled object as Go sees it: the types and names that
// are generated from the C, and the ways in which its maps are read.
package datapath

import (
	"errors"
	"fmt"
	"sync"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"
)

// MapFaces is the data section that holds the face table.
const MapFaces = ".data.faces"

// TraceShift is as in bpf/core/types.h.
const TraceShift = 24

// Spec parses the object, once. A caller that changes it takes a copy.
var Spec = sync.OnceValues(func() (*ebpf.CollectionSpec, error) { return specUpTo(STAGE_STORE) })

// Maps are a node's, by name.
type Maps map[string]*ebpf.Map

// Close lets go of them all.
func (maps Maps) Close() {
	for _, m := range maps {
		m.Close()
	}
}

// LoadProgram loads one of the object's programs to work on these maps.
func (maps Maps) LoadProgram(spec *ebpf.ProgramSpec) (*ebpf.Program, error) {
	for name, m := range maps {
		if err := spec.Instructions.AssociateMap(name, m); err != nil && !errors.Is(err, asm.ErrUnreferencedSymbol) {
			return nil, err
		}
	}
	return ebpf.NewProgram(spec)
}

// Set changes a runtime setting.
func (maps Maps) Set(setting Setting, value uint64) error {
	if err := maps[MapRuntimeSettings].Put(setting, value); err != nil {
		return fmt.Errorf("write runtime setting %d: %w", setting, err)
	}
	return nil
}

// Get reads a runtime setting.
func (maps Maps) Get(setting Setting) (value uint64, err error) {
	if err := maps[MapRuntimeSettings].Lookup(setting, &value); err != nil {
		return 0, fmt.Errorf("read runtime setting %d: %w", setting, err)
	}
	return value, nil
}

// LRUBatch is how many free elements of an LRU map a CPU takes at a time. The map evicts when there are not so many.
const LRUBatch = 128

// LRUEntries sizes an LRU map that is to hold n entries without evicting.
func LRUEntries(n int) uint32 { return uint32(n + LRUBatch*(ebpf.MustPossibleCPU()+1)) }

// Mmap shares an array's memory, until unix.Munmap.
func Mmap(m *ebpf.Map) ([]byte, error) {
	memory, err := unix.Mmap(m.FD(), 0, int(m.ValueSize())*int(m.MaxEntries()), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, fmt.Errorf("map %v: %w", m, err)
	}
	return memory, nil
}

// Update brings a map from one content to another. Additions come first, so that no lookup falls in between.
func Update[K, V comparable](m *ebpf.Map, was, now map[K]V) (err error) {
	for key, value := range now {
		if old, there := was[key]; !there || old != value {
			err = errors.Join(err, m.Put(key, value))
		}
	}
	for key := range was {
		if _, stays := now[key]; !stays {
			if deleteErr := m.Delete(key); !errors.Is(deleteErr, ebpf.ErrKeyNotExist) {
				err = errors.Join(err, deleteErr)
			}
		}
	}
	return err
}
