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

// sizeLossyTables gives room to those that the node uses, by how long their entries matter.
func sizeLossyTables(spec *ebpf.CollectionSpec, c Config, constants *bpfConfig) {
	timed := c.isRouter() && slices.ContainsFunc(c.Faces, func(f Face) bool { return f.RTT && !f.Open })
	for table, use := range map[bpfTable]struct {
		used bool
		rows int // of 7 entries
	}{
		bpfTableTABLE_ROUND_TRIPS:    {timed, c.Pending / 4},
		bpfTableTABLE_HOST_INTERESTS: {c.Forwarder != ForwarderAbsent, c.Pending / 8},
		bpfTableTABLE_RECENT_HITS:    {!c.Unpaced, c.Pending / 8},
		bpfTableTABLE_PEER_INTERESTS: {c.IsFront(), c.Pending / 8},
		bpfTableTABLE_FIRST_SEEN:     {c.IsFront(), max(c.Pending/4, c.Capacity/2)},
		bpfTableTABLE_ARRIVALS:       {c.IsFront(), c.Pending / 16},
		bpfTableTABLE_ARRIVAL_COSTS:  {c.IsFront(), c.Pending / 16},
		bpfTableTABLE_NO_CACHE:       {c.IsFront(), c.Pending / 64},
	} {
		rows := spec.Maps[tableNames[table]]
		if use.used && len(c.Faces) > 0 {
			rows.MaxEntries = uint32(max(use.rows, 1))
		}
		constants.LossyRows[table] = rows.MaxEntries
	}
}
