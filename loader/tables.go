package loader

import (
	"math/bits"
	"slices"

	"github.com/cilium/ebpf"
)

func (c Config) isRouter() bool { return c.Router || len(c.Routes) > 0 }

func ceilPowerOfTwo(n int) uint32 { return 1 << bits.Len(uint(n-1)) }

// sizePending gives room to the pending table. No Interest waits in a node that does not route.
func sizePending(spec *ebpf.CollectionSpec, c Config, constants *bpfConfig) {
	const ways = len(bpfBucket{}.State)
	constants.PendingBuckets = 1
	if c.isRouter() {
		constants.PendingBuckets = uint32((c.Pending + ways - 1) / ways)
	}
	for _, name := range []string{bpfMapPendingBuckets, bpfMapPendingAnnexes, bpfMapPendingDigests, bpfMapDeadNonces} {
		spec.Maps[name].MaxEntries = constants.PendingBuckets
	}
	spec.Maps[bpfMapPendingRecords].MaxEntries = constants.PendingBuckets * uint32(ways)
}

// sizeAssemblies gives room to packets that come in pieces. A router loses one that finds no memory,
// so a place in each row has it from the start. A front cache only fails to store it.
func sizeAssemblies(spec *ebpf.CollectionSpec, c Config, constants *bpfConfig) {
	rows := uint32(min(max(c.Pending/512, 1), 1024))
	constants.AssemblyRows, spec.Maps[bpfMapAssemblyRows].MaxEntries = rows, rows
	if c.isRouter() {
		spec.Maps[bpfMapAssemblies].MaxEntries = rows
	}
	spec.Maps[bpfMapMoreAssemblies].MaxEntries = rows*uint32(len(bpfAssemblyRow{}.Ways)) - spec.Maps[bpfMapAssemblies].MaxEntries
}

// sizeNotes gives each kind of note that the node takes two words for each Interest that can wait.
func sizeNotes(spec *ebpf.CollectionSpec, c Config, constants *bpfConfig) {
	timed := slices.ContainsFunc(c.Faces, func(f Face) bool { return f.RTT })
	switch {
	case len(c.Faces) == 0 || !timed && c.Forwarder == ForwarderAbsent && c.Unpaced:
		constants.Notes = 1
	case timed || c.IsFront():
		constants.Notes = ceilPowerOfTwo(8 * c.Pending)
	default:
		constants.Notes, constants.FewNotes = ceilPowerOfTwo(4*c.Pending), 1
	}
	spec.Maps[bpfMapNotes].MaxEntries = constants.Notes
}
