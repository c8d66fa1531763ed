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
	// There is room for every face to wait for one name, up to about a thousand.
	const fewest, most = 255, 1016
	constants.Spill = uint32(min(max(len(c.Faces)+int(c.onDemandSlots()), fewest), most)/ways + 1)
	for _, name := range []string{bpfMapPendingBuckets, bpfMapPendingAnnexes, bpfMapPendingDigests, bpfMapDeadNonces} {
		spec.Maps[name].MaxEntries = constants.PendingBuckets
	}
	spec.Maps[bpfMapPendingRecords].MaxEntries = constants.PendingBuckets * uint32(ways)
}

// sizeAssemblies gives room to packets that come in pieces. A router loses one that finds no memory,
// so a place in each row has it from the start. A front cache only fails to store it.
func sizeAssemblies(spec *ebpf.CollectionSpec, c Config, constants *bpfConfig) {
	rows := uint32(min(max(c.Pending/1024, 1), 128))
	constants.AssemblyRows, spec.Maps[bpfMapAssemblyRows].MaxEntries = rows, rows
	if c.isRouter() {
		spec.Maps[bpfMapAssemblies].MaxEntries = rows
	}
	spec.Maps[bpfMapMoreAssemblies].MaxEntries = rows*uint32(len(bpfAssemblyRow{}.Ways)) - spec.Maps[bpfMapAssemblies].MaxEntries
}

// sizeLossyTables gives each that the node uses nearly two entries for each Interest that can wait.
func sizeLossyTables(spec *ebpf.CollectionSpec, c Config, constants *bpfConfig) {
	constants.LossyRows = uint32(max(c.Pending/4, 1))
	used := map[string]bool{
		bpfMapRoundTrips:    c.isRouter() && slices.ContainsFunc(c.Faces, func(f Face) bool { return f.RTT && !f.Open }),
		bpfMapHostInterests: c.Forwarder != ForwarderAbsent,
		bpfMapRecentHits:    !c.Unpaced,
	}
	for _, name := range frontMaps {
		used[name] = c.IsFront()
	}
	for name, isUsed := range used {
		if isUsed && len(c.Faces) > 0 {
			spec.Maps[name].MaxEntries = constants.LossyRows
		}
	}
}
