package loader

import (
	"errors"
	"fmt"
	"os"

	"github.com/cilium/ebpf"

	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/pin"
)

// Memory is the bytes that a node's maps take in the kernel.
type Memory struct {
	Total   uint64 `json:"total"`
	Store   uint64 `json:"store"`
	Costs   uint64 `json:"costs"`   // the w̄ table
	Pending uint64 `json:"pending"` // the PIT and the dead nonces
	Other   uint64 `json:"other"`
	// Estimated is set where the kernel keeps no true count, as before Linux 6.4.
	// The figures then come from the sizes and the numbers of the maps' elements.
	Estimated bool `json:"estimated"`
}

// Memory measures the node's maps. Those that grow on demand count as they stand.
func (n *Node) Memory() (Memory, error) {
	// An older kernel gives whole pages for the most that keys and values could take, and nothing
	// for a ring. A newer one counts an array's header too, so this small one is no whole page.
	settings, err := reportedSize(n.maps[datapath.MapRuntimeSettings])
	if err != nil {
		return Memory{}, fmt.Errorf("measure map %s: %w", datapath.MapRuntimeSettings, err)
	}
	return n.memory(settings%uint64(os.Getpagesize()) == 0)
}

func (n *Node) memory(estimated bool) (Memory, error) {
	use := Memory{Estimated: estimated}
	for name, m := range n.maps {
		measure := reportedSize
		if estimated {
			measure = estimatedSize
		}
		size, err := measure(m)
		if err != nil {
			return Memory{}, fmt.Errorf("measure map %s: %w", name, err)
		}
		*use.shareOf(name) += size
	}
	if n.hasEventRing() { // to open it by its number would take CAP_SYS_ADMIN
		use.Other += uint64(n.handover.EventRing)
	}
	use.Total = use.Store + use.Costs + use.Pending + use.Other
	return use, nil
}

func (use *Memory) shareOf(name string) *uint64 {
	switch part := pin.PartOf(name); {
	case part == pin.StorePart || name == datapath.MapPlan:
		return &use.Store
	case part == pin.CostsPart:
		return &use.Costs
	case part == pin.PendingPart || part == pin.NoncesPart:
		return &use.Pending
	default:
		return &use.Other
	}
}

func specOf(m *ebpf.Map) *ebpf.MapSpec {
	return &ebpf.MapSpec{Type: m.Type(), KeySize: m.KeySize(), ValueSize: m.ValueSize(), MaxEntries: m.MaxEntries(), Flags: m.Flags()}
}

func bucketsSize(m *ebpf.MapSpec) uint64 {
	return uint64(ceilPowerOfTwo(int(m.MaxEntries))) * hashBucket * uint64(flag(m.Type == ebpf.Hash))
}

// reportedSize adds to the kernel's figure what its allocator rounds elements up by.
func reportedSize(m *ebpf.Map) (uint64, error) {
	info, err := m.Info()
	if err != nil {
		return 0, err
	}
	size, _ := info.Memlock()
	if spec := specOf(m); onDemand(spec) && spec.Type == ebpf.Hash && size > bucketsSize(spec) {
		counted := kernelElementSize(spec) - hashBucket
		size += (size - bucketsSize(spec)) / counted * (elementSize("", spec) - counted)
	}
	return size, nil
}

func estimatedSize(m *ebpf.Map) (uint64, error) {
	spec := specOf(m)
	if !onDemand(spec) {
		return uint64(spec.MaxEntries) * kernelElementSize(spec), nil
	}
	elements, err := countKeys(m)
	return elements*elementSize("", spec) + bucketsSize(spec), err
}

// countKeys stops at the map's limit, since a walk starts again if its key is deleted.
func countKeys(m *ebpf.Map) (count uint64, err error) {
	key := make([]byte, m.KeySize())
	for err = m.NextKey(nil, key); err == nil && count < uint64(m.MaxEntries()); err = m.NextKey(key, key) {
		count++
	}
	if errors.Is(err, ebpf.ErrKeyNotExist) {
		err = nil
	}
	return count, err
}
