package loader

import (
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/hostmem"
	"github.com/utilcache/utilcache/internal/node/datapath"
)

const (
	hashOverhead = 64 // bytes that the kernel adds to an element: its header and a bucket
	hashBucket   = 16
	estimateSize = 16 // bytes in which an agent keeps its own copy of a w̄ in the hash map
)

// memoryUses names the maps that grow with the configuration, in the order in which they are shown.
var memoryUses = []struct{ name, what string }{
	{datapath.MapShards, "shards of blocks"}, {datapath.MapSlots, "slots"}, {datapath.MapLrumap, "entries"}, {datapath.MapTails, "tails, at their most"}, {datapath.MapSets, "sets"},
	{datapath.MapGhostRows, "rows of ghosts"}, {datapath.MapCosts, "w̄, here and in the agent"}, {datapath.MapPitRecords, "pending Interests"},
	{datapath.MapCostRows, "rows of w̄"}, {datapath.MapPitOverflow, "long pending names, at their most"},
	{datapath.MapMoreAssemblies, "packets in fragments, at their most"},
}

// checkMemory refuses maps that would not fit. The kernel would try, and wake
// the OOM killer. Those that are shared with an earlier node exist already.
func checkMemory(spec *ebpf.CollectionSpec, shared datapath.Maps, root fs.FS) error {
	var total uint64
	for name, m := range spec.Maps {
		if name == datapath.MapFib { // whose limit is no measure of it
			total += uint64(len(m.Contents)) * elementSize(name, m)
		} else if shared[name] == nil {
			total += uint64(m.MaxEntries) * elementSize(name, m)
		}
	}
	room, source := hostmem.Available(root)
	if total <= room {
		return nil
	}
	var sum strings.Builder
	rest := total
	for _, use := range memoryUses {
		if m := spec.Maps[use.name]; shared[use.name] == nil && m.MaxEntries > 1 {
			each := elementSize(use.name, m)
			rest -= uint64(m.MaxEntries) * each
			fmt.Fprintf(&sum, "  %19s = %12s  %s\n", fmt.Sprintf("%d × %4d B", m.MaxEntries, each), hostmem.Mebibytes(uint64(m.MaxEntries)*each), use.what)
		}
	}
	return fmt.Errorf("the node needs %s of memory, and only %s is available (%s):\n%s  %34s  other tables\n"+
		"lower the size, the capacity or max_data; with max_data at %d or less there are no tails",
		hostmem.Mebibytes(total), hostmem.Mebibytes(room), source, &sum, hostmem.Mebibytes(rest), slotData)
}

func elementSize(name string, m *ebpf.MapSpec) uint64 {
	switch {
	case onDemand(m): // the allocator rounds up
		return uint64(ceilPowerOfTwo(int(kernelElementSize(m))))
	case name == datapath.MapCosts:
		return kernelElementSize(m) + estimateSize
	default:
		return kernelElementSize(m)
	}
}

func onDemand(m *ebpf.MapSpec) bool { return m.Flags&unix.BPF_F_NO_PREALLOC != 0 }

func kernelElementSize(m *ebpf.MapSpec) uint64 {
	aligned := func(size uint32) uint64 { return (uint64(size) + 7) &^ 7 }
	switch m.Type {
	case ebpf.RingBuf:
		return 1
	case ebpf.Array:
		return aligned(m.ValueSize)
	case ebpf.PerCPUArray:
		return aligned(m.ValueSize) * uint64(ebpf.MustPossibleCPU())
	default:
		return hashOverhead + aligned(m.KeySize) + aligned(m.ValueSize)
	}
}

var hostRoot = os.DirFS("/")
