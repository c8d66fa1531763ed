package loader

import (
	"fmt"
	"io/fs"
	"math"
	"os"
	"path"
	"strconv"
	"strings"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

const (
	hashOverhead = 64 // bytes that the kernel adds to an element: its header and a bucket
	hashBucket   = 16
	estimateSize = 16 // bytes in which an agent keeps its own copy of a w̄ in the hash map
)

// memoryUses names the maps that grow with the configuration, in the order in which they are shown.
var memoryUses = []struct{ name, what string }{
	{bpfMapSlots, "slots"}, {bpfMapLrumap, "entries"}, {bpfMapTails, "tails, at their most"}, {bpfMapSets, "sets"},
	{bpfMapGhostRows, "rows of ghosts"}, {bpfMapCosts, "w̄, here and in the agent"}, {bpfMapPendingRecords, "pending Interests"},
	{bpfMapCostRows, "rows of w̄"}, {bpfMapPendingAnnexes, "long pending names, at their most"},
	{bpfMapMoreAssemblies, "packets in pieces, at their most"},
}

// checkMemory refuses maps that would not fit. The kernel would try, and wake
// the OOM killer. Those that are shared with an earlier node exist already.
func checkMemory(spec *ebpf.CollectionSpec, shared map[string]*ebpf.Map, root fs.FS) error {
	var total uint64
	for name, m := range spec.Maps {
		if shared[name] == nil {
			total += uint64(m.MaxEntries) * elementSize(name, m)
		}
	}
	room, source := availableMemory(root)
	if total <= room {
		return nil
	}
	var sum strings.Builder
	rest := total
	for _, use := range memoryUses {
		if m := spec.Maps[use.name]; shared[use.name] == nil && m.MaxEntries > 1 {
			each := elementSize(use.name, m)
			rest -= uint64(m.MaxEntries) * each
			fmt.Fprintf(&sum, "  %19s = %12s  %s\n", fmt.Sprintf("%d × %4d B", m.MaxEntries, each), mebibytes(uint64(m.MaxEntries)*each), use.what)
		}
	}
	return fmt.Errorf("the node needs %s of memory, and only %s is available (%s):\n%s  %34s  other tables\n"+
		"lower the capacity or max_data; with max_data at %d or less there are no tails",
		mebibytes(total), mebibytes(room), source, &sum, mebibytes(rest), slotData)
}

func elementSize(name string, m *ebpf.MapSpec) uint64 {
	switch {
	case onDemand(m): // the allocator rounds up
		return uint64(ceilPowerOfTwo(int(kernelElementSize(m))))
	case name == bpfMapCosts:
		return kernelElementSize(m) + estimateSize
	default:
		return kernelElementSize(m)
	}
}

func onDemand(m *ebpf.MapSpec) bool { return m.Flags&unix.BPF_F_NO_PREALLOC != 0 }

func kernelElementSize(m *ebpf.MapSpec) uint64 {
	aligned := func(size uint32) uint64 { return (uint64(size) + 7) &^ 7 }
	switch {
	case m.Type == ebpf.RingBuf:
		return 1
	case m.Type == ebpf.Array:
		return aligned(m.ValueSize)
	case m.Type == ebpf.PerCPUArray:
		return aligned(m.ValueSize) * uint64(ebpf.MustPossibleCPU())
	default:
		return hashOverhead + aligned(m.KeySize) + aligned(m.ValueSize)
	}
}

func mebibytes(size uint64) string { return fmt.Sprintf("%.1f MiB", float64(size)/(1<<20)) }

var hostRoot = os.DirFS("/")

// availableMemory returns the least room that the machine and the process's
// cgroups have, and whose it is. What cannot be read sets no limit.
func availableMemory(root fs.FS) (room uint64, source string) {
	room = math.MaxUint64
	if kib, ok := readNumber(root, "proc/meminfo", "MemAvailable:"); ok {
		room, source = kib<<10, "MemAvailable"
	}
	groups, _ := fs.ReadFile(root, "proc/self/cgroup")
	for line := range strings.Lines(string(groups)) {
		_, line, _ = strings.Cut(strings.TrimSpace(line), ":")
		controller, group, _ := strings.Cut(line, ":")
		limitFile, usageFile, cacheKey := "memory.max", "memory.current", "%s_file"
		if controller == "memory" { // cgroup v1
			limitFile, usageFile, cacheKey = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_%s_file"
		} else if controller != "" {
			continue
		}
		top := path.Join("sys/fs/cgroup", controller)
		for dir := path.Join(top, group); strings.HasPrefix(dir, top); dir = path.Dir(dir) {
			limit, limited := readNumber(root, path.Join(dir, limitFile), "")
			used, _ := readNumber(root, path.Join(dir, usageFile), "")
			for _, list := range []string{"active", "inactive"} { // the page cache gives way
				cache, _ := readNumber(root, path.Join(dir, "memory.stat"), fmt.Sprintf(cacheKey, list)+" ")
				used -= min(used, cache)
			}
			if left := limit - min(limit, used); limited && left < room {
				room, source = left, fmt.Sprintf("the limit of %s in /%s, less %s in use", mebibytes(limit), dir, mebibytes(used))
			}
		}
	}
	return room, source
}

// readNumber returns the number that follows key at the start of a line.
func readNumber(root fs.FS, file, key string) (uint64, bool) {
	text, _ := fs.ReadFile(root, file)
	for line := range strings.Lines(string(text)) {
		if rest, found := strings.CutPrefix(line, key); found {
			word, _, _ := strings.Cut(strings.TrimSpace(rest), " ")
			number, err := strconv.ParseUint(word, 10, 64)
			return number, err == nil
		}
	}
	return 0, false
}
