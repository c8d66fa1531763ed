package loader

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"slices"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/node/datapath"
)

const (
	// generation is the lowest bit of an on-demand face's id that is not its slot's; see bpf/face/table.h.
	generation = 1 << 17
	// peerIdle is how long a front cache answers a peer after the forwarder has sent it Data.
	peerIdle = time.Minute
	// longAgo ends a lease. A face with 0 is yet to be trusted for the first time.
	longAgo = 1
)

// A faceTable is the datapath's own, in memory that both share.
type faceTable struct {
	*datapath.FaceTable
	faces  []datapath.Face
	memory []byte
}

func mapFaceTable(m *ebpf.Map) (*faceTable, error) {
	memory, err := datapath.Mmap(m)
	if err != nil {
		return nil, err
	}
	head := (*datapath.FaceTable)(unsafe.Pointer(&memory[0]))
	slots := (uintptr(len(memory)) - unsafe.Offsetof(head.Faces)) / unsafe.Sizeof(datapath.Face{})
	return &faceTable{head, unsafe.Slice((*datapath.Face)(unsafe.Pointer(&head.Faces[0])), slots), memory}, nil
}

func (t *faceTable) close() error {
	if t == nil {
		return nil
	}
	return unix.Munmap(t.memory)
}

func (t *faceTable) at(id uint32) *datapath.Face { return &t.faces[int(id)&(len(t.faces)-1)] }

// fromEnd returns the slots that on-demand faces can have, with their distance from the table's end.
func (t *faceTable) fromEnd(slots uint32) iter.Seq2[uint32, *datapath.Face] {
	return func(yield func(uint32, *datapath.Face) bool) {
		for i := range slots {
			if !yield(i, t.at(^i)) {
				return
			}
		}
	}
}

// sizeFaces gives room to the configured faces and their counters, and to the on-demand faces.
func (n *Node) sizeFaces(spec *ebpf.CollectionSpec, constants *datapath.Config) {
	h := &n.handover
	slots := ceilPowerOfTwo(int(h.FaceRows + h.OnDemand))
	constants.FaceMask, constants.OnDemand = slots-1, h.OnDemand
	table := spec.Maps[datapath.MapFaces]
	table.ValueSize = uint32(unsafe.Offsetof(datapath.FaceTable{}.Faces)) + slots*uint32(unsafe.Sizeof(datapath.Face{}))
	table.Key, table.Value, table.Contents, table.Flags = nil, nil, nil, unix.BPF_F_MMAPABLE
	delete(spec.Variables, datapath.VarFaceTable)
	spec.Maps[datapath.MapFaceIds].MaxEntries = 4*h.FaceRows + h.OnDemand // two keys a face, and room to replace them
	spec.Maps[datapath.MapCounters].MaxEntries = h.FaceRows
}

// onDemandSlots is how many on-demand faces a node can make.
func (c Config) onDemandSlots() (slots uint32) {
	for _, f := range c.Faces {
		if f.Listen != nil {
			slots += uint32(f.Listen.maxFaces())
		} else if f.Open {
			slots = uint32(c.MaxPeers)
		}
	}
	return min(slots, MaxOnDemand)
}

// SetFace replaces face i of the running node. It keeps its kind, its local
// port and whether it is timed.
func (n *Node) SetFace(i int, f Face) error { return n.SetFaces(map[int]Face{i: f}) }

// SetFaces is SetFace for several at once. If it refuses one, it changes none.
func (n *Node) SetFaces(faces map[int]Face) error {
	n.facesMu.Lock()
	defer n.facesMu.Unlock()
	for i, f := range faces {
		if i < 0 || i >= len(n.faces) {
			return fmt.Errorf("there is no face %d", i)
		}
		if err := f.validate(); err != nil {
			return fmt.Errorf("face %d: %w", i, err)
		}
		if old := n.faces[i]; f.kind() != old.kind() || f.RTT != old.RTT || f.Local.Port() != old.Local.Port() {
			return fmt.Errorf("face %d: its kind, its local port and whether it is timed are fixed while the node runs", i)
		}
	}
	was := slices.Clone(n.faces)
	for i, f := range faces {
		n.faces[i] = f
	}
	if err := n.writeFaces(); err != nil {
		return err
	}
	for i, f := range faces {
		if f.ownKey() != was[i].ownKey() {
			n.table.at(n.faceID(i)).Lease = datapath.Lease{}
		}
	}
	for _, face := range n.table.fromEnd(n.handover.OnDemand) {
		i := n.faceIndex(face.Channel)
		switch f, changed := faces[i]; {
		case !changed:
		case !f.admits(peerOf(face.Key)):
			dismiss(face)
		case f.link() != was[i].link():
			face.Stale = 1
		}
	}
	return nil
}

func (f Face) ownKey() datapath.FaceKey {
	own, _ := f.keys()
	return own
}

// link is what a channel's faces are addressed from.
func (f Face) link() string { return fmt.Sprintf("%d %s MTU %d", f.Ifindex, f.LocalMAC, f.MTU) }

// writeFaces brings the kernel up to n.faces. The table gets its new version
// last, which makes each CPU forget what it knew of the keys.
func (n *Node) writeFaces() error {
	ids := map[datapath.FaceKey]uint32{}
	n.links = map[faceLink]bool{}
	for i, face := range n.faces {
		n.links[faceLink{face.Ifindex, face.VLAN}] = true
		v := n.table.at(n.faceID(i))
		v.Address, v.Id, v.Channel, v.Settings = face.address(), n.faceID(i), n.faceID(i), face.settings()
		if face.FragmentsByIP {
			v.FragMode = uint8(datapath.FRAG_IP)
		} else if n.loaded.Follow && slices.Contains(n.nextHops, i) { // or it would go by the forwarder's other faces
			v.FragMode = uint8(datapath.FRAG_NDNLP)
		}
		// A face whose interface is gone has an index that another may have taken.
		if own := face.ownKey(); ids[own] == 0 || !face.Down {
			ids[own] = n.faceID(i)
		}
	}
	for i, face := range n.faces {
		_, spare := face.keys()
		anySender := spare
		anySender.Addresses[1] = 0
		if ids[spare] == 0 && ids[anySender] == 0 {
			ids[spare] = n.faceID(i)
		}
	}
	for key, id := range n.faceIDs {
		if ids[key] == 0 && slices.Contains(n.leaving, id) {
			ids[key] = id
		}
	}
	keys := n.maps[datapath.MapFaceIds]
	for key, id := range ids {
		var former uint32
		if n.faceIDs[key] != id && keys.Lookup(key, &former) == nil && former >= generation {
			succeed(n.table.at(id), n.table.at(former))
		}
	}
	if err := datapath.Update(keys, n.faceIDs, ids); err != nil {
		return fmt.Errorf("write faces: %w", err)
	}
	n.faceIDs = ids
	atomic.AddUint32(&n.table.Version, 1)
	return n.writeListening()
}

// succeed puts a configured face in the place of the peer's on-demand face, which is still sent the Data that it waits for.
func succeed(f, former *datapath.Face) {
	f.FragMode, f.Forwarder, f.Seen, f.Expires = cmp.Or(f.FragMode, former.FragMode), former.Forwarder, former.Seen, max(former.Expires, longAgo)
	extend(&f.Lease, former.Lease)
	former.Key, former.Expires = datapath.FaceKey{}, 0 // or the key would go with that face
}

// jiffiesNow reads the kernel's clock, in ticks, to within 10 ms.
func jiffiesNow() (ticks uint64, tick time.Duration, err error) {
	hz, errHZ := kernelHZ()
	since, err := sinceJiffyZero()
	if err := errors.Join(errHZ, err); err != nil {
		return 0, 0, err
	}
	return uint64(since / jiffy(hz)), jiffy(hz), nil
}

// now reads the datapath's.
func (n *Node) now() (ticks uint64, tick time.Duration, err error) {
	if ticks, tick, err = jiffiesNow(); err == nil && n.testClock {
		err = n.maps[datapath.MapRuntimeSettings].Lookup(datapath.SETTING_CLOCK, &ticks)
	}
	return ticks, tick, err
}
