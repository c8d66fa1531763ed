package loader

import (
	"math/bits"
	"slices"

	"github.com/cilium/ebpf"

	"github.com/utilcache/utilcache/internal/node/datapath"
)

func (c Config) isRouter() bool { return c.Router || c.Follow || len(c.Routes) > 0 }

func (c Config) isTimed() bool {
	return c.Follow || c.isRouter() && slices.ContainsFunc(c.Faces, func(f Face) bool { return f.RTT && !f.Open })
}

func ceilPowerOfTwo(n int) uint32 { return 1 << bits.Len(uint(n-1)) }

// sizePending gives room to the PIT. No Interest waits in a node that does not route.
func (n *Node) sizePending(spec *ebpf.CollectionSpec, c Config, constants *datapath.Config) {
	const ways = len(datapath.Bucket{}.State)
	constants.PitBuckets = 1
	if c.isRouter() {
		constants.PitBuckets = uint32((c.Pending + ways - 1) / ways)
	}
	// There is room for every face to wait for one name, up to about a thousand.
	const most = 1016
	constants.Spill = uint32(min(n.FaceRoom()+int(c.onDemandSlots()), most)/ways + 1)
	for _, name := range []string{datapath.MapPitBuckets, datapath.MapPitOverflow, datapath.MapPitDigests, datapath.MapDeadNonces} {
		spec.Maps[name].MaxEntries = constants.PitBuckets
	}
	spec.Maps[datapath.MapPitRecords].MaxEntries = constants.PitBuckets * uint32(ways)
}

// sizeAssemblies gives room to packets that come in fragments. A router loses one that finds no memory,
// so a place in each row has it from the start. A front cache only fails to store it.
func sizeAssemblies(spec *ebpf.CollectionSpec, c Config, constants *datapath.Config) {
	rows := uint32(min(max(c.Pending/1024, 1), 128))
	constants.AssemblyRows, spec.Maps[datapath.MapAssemblyRows].MaxEntries = rows, rows
	if c.isRouter() {
		spec.Maps[datapath.MapAssemblies].MaxEntries = rows
	}
	spec.Maps[datapath.MapMoreAssemblies].MaxEntries = rows*uint32(len(datapath.AssemblyRow{}.Ways)) - spec.Maps[datapath.MapAssemblies].MaxEntries
}

// sizeLossyTables gives room to those that the node uses, by how long their entries matter.
func sizeLossyTables(spec *ebpf.CollectionSpec, c Config, constants *datapath.Config) {
	for table, use := range map[datapath.Table]struct {
		used bool
		rows int // of 7 entries
	}{
		datapath.TABLE_ROUND_TRIPS:    {c.isTimed(), c.Pending / 4},
		datapath.TABLE_HOST_INTERESTS: {c.Forwarder != ForwarderAbsent, c.Pending / 8},
		datapath.TABLE_RECENT_HITS:    {!c.Unpaced, c.Pending / 8},
		datapath.TABLE_PEER_INTERESTS: {c.IsFront(), c.Pending / 8},
		datapath.TABLE_FIRST_SEEN:     {c.IsFront(), max(c.Pending/4, c.Entries()/2)},
		datapath.TABLE_ARRIVALS:       {c.IsFront(), c.Pending / 16},
		datapath.TABLE_ARRIVAL_COSTS:  {c.IsFront(), c.Pending / 16},
		datapath.TABLE_NO_CACHE:       {c.IsFront(), c.Pending / 64},
	} {
		rows := spec.Maps[datapath.TableNames[table]]
		if use.used && len(c.Faces) > 0 {
			rows.MaxEntries = uint32(max(use.rows, 1))
		}
		constants.LossyRows[table] = rows.MaxEntries
	}
}
