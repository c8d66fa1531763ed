// Package loader sizes and loads the datapath, and gives typed access to its maps.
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

	"github.com/utilcache/utilcache/internal/base/policies"
	"github.com/utilcache/utilcache/internal/node/attach"
	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/ewma"
	"github.com/utilcache/utilcache/internal/node/pin"
)

// Node is one loaded datapath. It does nothing until it is attached.
type Node struct {
	*ewma.Estimator // nil in a Pinned

	maps     datapath.Maps
	progs    map[string]*ebpf.Program
	hashKey  hashKey
	handover pin.Handover
	indexes  []int // in Config.Faces, by id
	added    []int // the faces that an earlier node did not have
	// upstream lists the interfaces of those among them that routes lead to.
	upstream   []int
	testClock  bool
	loaded     Config // less what is large
	attachment *attach.Attachment

	// These last until the node is attached, if it replaces another.
	earlier      *pin.Predecessor
	earlierFaces *faceMigration
	migration    *pin.Migration
	imported     storeImport

	facesMu  sync.Mutex
	faces    []Face
	leaving  []uint32                    // see ReplaceFaces
	faceIDs  map[datapath.FaceKey]uint32 // as in the kernel
	table    *faceTable
	links    map[faceLink]bool
	nextHops []int // the faces that routes lead to
	pit      pitView
	tries    map[string]trie // as in the kernel, by map

	events eventRing
}

// Load creates a node's maps and has the kernel verify its programs.
// It refuses a node that could outgrow the memory that is available.
func Load(c Config) (*Node, error) {
	n, _, err := Adopt(nil, c, nil)
	return n, err
}

// prepare works a node out, as the successor of the earlier one if there is one.
func (n *Node) prepare(c Config) (*ebpf.CollectionSpec, error) {
	if err := c.Validate(); err != nil {
		return nil, err
	}
	if err := CheckPrivileges(); err != nil {
		return nil, err
	}
	if err := checkPreemption(hostRoot); err != nil {
		return nil, err
	}
	c = c.WithDefaults()
	n.faces, n.hashKey, n.testClock = slices.Clone(c.Faces), newHashKey(c.Seed), c.testClock
	var earlier pin.Handover
	if n.earlier != nil {
		if earlier = n.earlier.Handover; earlier.Seed == c.Seed {
			n.hashKey = earlier.HashKey
		}
	}
	own, err := pin.OwnLayout()
	if err != nil {
		return nil, err
	}
	n.handover = pin.Handover{HashKey: n.hashKey, Seed: c.Seed, Meanings: meanings(c), Layout: own, NoRouter: !c.isRouter(), EventRing: eventRingSize(c.Pending)}
	if c.Follow {
		n.handover.FaceRows = followedFaceRows
	}
	n.loaded = c
	n.loaded.Faces, n.loaded.Router, n.loaded.Routes, n.loaded.Plan = slices.Clone(c.Faces), c.isRouter(), nil, nil
	n.added = n.numberFaces(c.Faces, earlier)
	n.handover.OnDemand = c.onDemandSlots()
	if faces := n.earlierFaces; faces != nil && n.handover.OnDemand > 0 {
		now, _, err := jiffiesNow()
		if err != nil {
			return nil, err
		}
		n.handover.OnDemand = max(n.handover.OnDemand, faces.slotsInUse(now))
	}
	for _, r := range c.Routes {
		if r.Face != NoFace {
			n.nextHops = append(n.nextHops, r.Face)
		}
	}
	slices.Sort(n.nextHops)
	n.nextHops = slices.Compact(n.nextHops)
	for _, i := range n.added {
		if _, routed := slices.BinarySearch(n.nextHops, i); routed {
			n.upstream = append(n.upstream, c.Faces[i].Ifindex)
		}
	}
	return n.spec(c)
}

// load creates the maps that are not shared, and the programs.
func (n *Node) load(c Config, spec *ebpf.CollectionSpec, shared datapath.Maps) error {
	if err := checkMemory(spec, shared, hostRoot); err != nil {
		return err
	}
	if err := c.Own.Verify(); err != nil {
		return err
	}
	objects, err := ebpf.NewCollectionWithOptions(spec, ebpf.CollectionOptions{MapReplacements: shared})
	if err != nil {
		return c.Own.Explain(fmt.Errorf("load the datapath: %w", err))
	}
	return n.own(c, objects)
}

// own makes loaded objects the node's.
func (n *Node) own(c Config, objects *ebpf.Collection) (err error) {
	n.maps, n.progs, n.tries = objects.Maps, objects.Programs, map[string]trie{}
	n.Estimator = ewma.New(n.maps, c.Entries(), c.WithDefaults().policy().Aware())
	if n.table, err = mapFaceTable(n.maps[datapath.MapFaces]); err != nil {
		return err
	}
	return n.writeFaces()
}

// Close releases the node. Whatever is pinned or attached lives on.
func (n *Node) Close() error {
	errs := []error{n.events.close(), n.forgetEarlier(), n.table.close(), n.pit.close()}
	if n.Estimator != nil {
		errs = append(errs, n.Estimator.Close())
	}
	n.table = nil
	for _, prog := range n.progs {
		errs = append(errs, prog.Close())
	}
	n.maps.Close()
	return errors.Join(errs...)
}

// spec sizes the object's maps and sets its constants.
func (n *Node) spec(c Config) (*ebpf.CollectionSpec, error) {
	spec, err := datapath.Spec()
	if err != nil {
		return nil, err
	}
	spec = spec.Copy()
	if err := c.Own.Link(spec); err != nil {
		return nil, err
	}
	hz, err := kernelHZ()
	if err != nil {
		return nil, err
	}
	constants := datapath.Config{
		HashKey:        n.hashKey,
		LocalCost:      c.LocalCost,
		UlcType:        uint32(c.ULCType),
		Hz:             hz,
		Router:         flag(c.isRouter()),
		Front:          flag(c.IsFront()),
		Follows:        uint32(flag(c.Follow)),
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
	if c.Unpaced || c.MostEntries() == 0 {
		delete(spec.Programs, datapath.ProgTcDequeue)
	}
	if !c.Unpaced {
		offsets, _ := kernelOffsets() // see CheckQueues
		constants.Offsets, constants.Xps = offsets.qdisc, offsets.xps
	}
	for _, port := range c.LocalPorts() {
		constants.Ports[port/8] |= 1 << (port % 8)
	}
	n.sizePending(spec, c, &constants)
	sizeAssemblies(spec, c, &constants)
	sizeLossyTables(spec, c, &constants)
	sizeListening(spec, c, &constants)
	n.sizeFaces(spec, &constants)
	// Egress only watches the host's forwarder and grants leases. Without either, the host's traffic is spared it.
	if c.Forwarder == ForwarderAbsent && constants.Leases == 0 {
		delete(spec.Programs, datapath.ProgTcEgress)
	}

	spec.Maps[datapath.MapPaths].MaxEntries = 2 * MaxPaths // room to replace them all
	ewma.Size(spec, &constants, c.Costs, c.policy().RankName == policies.LRUMap)
	spec.Maps[datapath.MapSamples].MaxEntries = sampleRingSize(c.Pending)
	if err := n.sizeStore(spec, c, &constants); err != nil {
		return nil, err
	}
	n.fillPrefixes(spec, c)
	return spec, spec.Variables[datapath.VarConfig].Set(constants)
}

// sampleRingSize grows with the PIT, which is the user's measure of
// the load. The default holds 85,000 samples.
func sampleRingSize(pending int) uint32 {
	return 1 << min(max(bits.Len(uint(64*pending-1)), 16), 26)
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
	return n.progs[datapath.ProgXdpIngress], n.progs[datapath.ProgTcIngress]
}

// XDPUpTo loads a copy of the XDP program that leaves out the stages after last, so that
// the others can be timed. It shares the node's maps, and the caller closes it.
func (n *Node) XDPUpTo(last datapath.Stage) (*ebpf.Program, error) {
	return n.maps.XDPUpTo(last, n.loaded.Own)
}

// Egress returns the TC program that watches what the host sends, on the same terms.
func (n *Node) Egress() *ebpf.Program { return n.progs[datapath.ProgTcEgress] }
