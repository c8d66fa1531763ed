// Package loader loads, attaches and pins the datapath, and gives typed access to its maps.
package loader

import (
	"errors"
	"fmt"
	"math/bits"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// Node is one loaded datapath. It does nothing until it is attached.
type Node struct {
	maps     map[string]*ebpf.Map
	progs    map[string]*ebpf.Program
	hashKey  hashKey
	handover handover
	added    []int // the faces that an earlier node did not have
	// upstream lists the interfaces of those among them that routes lead to.
	upstream  []int
	migration migration
	testClock bool

	facesMu  sync.Mutex
	faces    []Face
	faceIDs  map[bpfFaceKey]uint32 // as in the kernel
	table    *faceTable
	links    map[faceLink]bool
	nextHops []int                 // the faces that routes lead to
	pit      [2][]byte             // its buckets and records, once they are mapped
	prefixes map[listenPrefix]bool // as in the kernel
	paths    map[Path]bool         // as in the kernel

	samples ring
	events  eventRing
	unread  []byte // the rest of the last record of samples
	costs   costWriter
}

const lruBatch = 128

// parsedSpec spares a process that loads many nodes from parsing the object for each.
var parsedSpec = sync.OnceValues(loadBpf)

// Load creates a node's maps and has the kernel verify its programs.
// It refuses a node that could outgrow the memory that is available.
func Load(c Config) (*Node, error) {
	n, spec, err := prepare(c, nil, nil)
	if err == nil {
		err = n.load(spec, nil)
	}
	if err != nil {
		return nil, err
	}
	return n, nil
}

// prepare works a node out, as the successor of earlier if that is not nil.
func prepare(c Config, earlier *handover, faces *faceMigration) (*Node, *ebpf.CollectionSpec, error) {
	if err := c.Validate(); err != nil {
		return nil, nil, err
	}
	if err := CheckPrivileges(); err != nil {
		return nil, nil, err
	}
	if err := checkPreemption(hostRoot); err != nil {
		return nil, nil, err
	}
	c = c.WithDefaults()
	n := &Node{faces: slices.Clone(c.Faces), hashKey: newHashKey(c.Seed), testClock: c.testClock}
	if earlier != nil && earlier.Seed == c.Seed {
		n.hashKey = earlier.HashKey
	}
	own, err := ownLayout()
	if err != nil {
		return nil, nil, err
	}
	n.handover = handover{HashKey: n.hashKey, Seed: c.Seed, Meanings: meanings(c), Layout: own, NoRouter: !c.isRouter(), EventRing: eventRingSize(c.Pending)}
	n.added = n.handover.numberFaces(c.Faces, earlier)
	n.handover.OnDemand, n.migration.faces = c.onDemandSlots(), faces
	if faces != nil && n.handover.OnDemand > 0 {
		now, _, err := jiffiesNow()
		if err != nil {
			return nil, nil, err
		}
		n.handover.OnDemand = max(n.handover.OnDemand, faces.slotsInUse(now))
	}
	for _, r := range c.Routes {
		n.nextHops = append(n.nextHops, r.Face)
	}
	slices.Sort(n.nextHops)
	n.nextHops = slices.Compact(n.nextHops)
	for _, i := range n.added {
		if _, routed := slices.BinarySearch(n.nextHops, i); routed {
			n.upstream = append(n.upstream, c.Faces[i].Ifindex)
		}
	}
	spec, err := n.spec(c)
	return n, spec, err
}

// load creates the maps that are not shared, and the programs.
func (n *Node) load(spec *ebpf.CollectionSpec, shared map[string]*ebpf.Map) error {
	if err := checkMemory(spec, shared, hostRoot); err != nil {
		return err
	}
	objects, err := ebpf.NewCollectionWithOptions(spec, ebpf.CollectionOptions{MapReplacements: shared})
	if err != nil {
		return fmt.Errorf("load the datapath: %w", err)
	}
	n.maps, n.progs = objects.Maps, objects.Programs
	if n.table, err = mapFaceTable(n.maps[facesMap]); err == nil {
		err = n.writeFaces()
	}
	if err != nil {
		return errors.Join(err, n.Close())
	}
	return nil
}

// Close releases the node. Whatever is pinned or attached lives on.
func (n *Node) Close() error {
	errs := []error{n.samples.close(), n.events.close(), n.costs.close(), n.migration.close(), n.table.close()}
	for _, memory := range n.pit {
		if memory != nil {
			errs = append(errs, unix.Munmap(memory))
		}
	}
	n.table, n.pit = nil, [2][]byte{}
	for _, prog := range n.progs {
		errs = append(errs, prog.Close())
	}
	for _, m := range n.maps {
		errs = append(errs, m.Close())
	}
	return errors.Join(errs...)
}

// spec sizes the object's maps and sets its constants.
func (n *Node) spec(c Config) (*ebpf.CollectionSpec, error) {
	spec, err := parsedSpec()
	if err != nil {
		return nil, err
	}
	spec = spec.Copy()
	hz, err := kernelHZ()
	if err != nil {
		return nil, err
	}
	constants := bpfConfig{
		HashKey:        n.hashKey,
		LocalCost:      c.LocalCost,
		UlcType:        uint32(c.ULCType),
		Hz:             hz,
		Router:         flag(c.isRouter()),
		Front:          flag(c.IsFront()),
		Forwarder:      uint8(c.Forwarder),
		Excludes:       flag(len(c.Exclude) > 0),
		HasUdp:         flag(c.hasUDP()),
		Leases:         flag(c.HonoursPolicy()),
		Watching:       flag(c.Forwarder != ForwarderAbsent),
		TestClock:      flag(c.testClock),
		TestFullParser: flag(c.testFullParser),
		Paced:          uint32(flag(!c.Unpaced)),
		WeakMemory:     flag(runtime.GOARCH != "amd64"),
	}
	if !c.Unpaced {
		constants.Offsets, _ = kernelOffsets() // see CheckQueues
	}
	for _, port := range c.LocalPorts() {
		constants.Ports[port/8] |= 1 << (port % 8)
	}
	sizePending(spec, c, &constants)
	sizeAssemblies(spec, c, &constants)
	sizeLossyTables(spec, c, &constants)
	sizeListening(spec, c, &constants)
	n.sizeFaces(spec, c, &constants)
	if c.Forwarder == ForwarderAbsent && constants.Leases == 0 {
		delete(spec.Programs, bpfProgTcEgress)
	}

	spec.Maps[bpfMapPaths].MaxEntries = 2 * MaxPaths // room to replace them all
	sizeCosts(spec, c, &constants)
	spec.Maps[bpfMapSamples].MaxEntries = sampleRingSize(c.Pending)
	if err := n.sizeStore(spec, c, &constants); err != nil {
		return nil, err
	}
	hops := map[string]uint64{}
	for _, route := range slices.Backward(c.Routes) {
		hops[string(route.Prefix)] = hops[string(route.Prefix)]<<16 | uint64(n.faceID(route.Face))
	}
	for prefix, faces := range hops {
		addPrefix(spec.Maps[bpfMapRoutes], []byte(prefix), faces)
	}
	for _, prefix := range c.Exclude {
		addPrefix(spec.Maps[bpfMapExcluded], prefix, 0)
	}
	return spec, spec.Variables[bpfVarConfig].Set(constants)
}

// lruEntries sizes an LRU map that is to hold n entries without evicting: each
// CPU takes free elements lruBatch at a time, and evicts when there are not so many.
func lruEntries(n int) uint32 {
	return uint32(n + lruBatch*(ebpf.MustPossibleCPU()+1))
}

// sampleRingSize grows with the pending table, which is the user's measure of
// the load. The default holds 85,000 samples.
func sampleRingSize(pending int) uint32 {
	return 1 << min(max(bits.Len(uint(64*pending-1)), 16), 26)
}

func addPrefix(trie *ebpf.MapSpec, prefix []byte, value uint64) {
	key := bpfRouteKey{Bits: uint32(8 * len(prefix))}
	copy(key.Name[:], prefix)
	trie.Contents = append(trie.Contents, ebpf.MapKV{Key: key, Value: value})
	trie.MaxEntries++
}

// kernelHZ returns the jiffies in a second: the coarse clock ticks with them.
func kernelHZ() (uint32, error) {
	var tick unix.Timespec
	if err := unix.ClockGetres(unix.CLOCK_MONOTONIC_COARSE, &tick); err != nil {
		return 0, fmt.Errorf("read the kernel's tick: %w", err)
	}
	return uint32((int64(time.Second) + tick.Nano()/2) / tick.Nano()), nil
}

// Ingress returns the node's XDP and TC programs, for callers that run or
// chain them by themselves. They are valid until Close.
func (n *Node) Ingress() (xdp, tc *ebpf.Program) {
	return n.progs[bpfProgXdpIngress], n.progs[bpfProgTcIngress]
}

// Egress returns the TC program that watches what the host sends, on the same terms.
func (n *Node) Egress() *ebpf.Program { return n.progs[bpfProgTcEgress] }
