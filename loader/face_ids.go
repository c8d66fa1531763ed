package loader

import (
	"fmt"
	"slices"

	"github.com/cilium/ebpf"

	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/pin"
)

// followedFaceRows leave room for a forwarder's next hops, which come and go with no load.
const followedFaceRows = 4 * pin.LeastFaceRows

func (f Face) record() pin.FaceRecord {
	key, _ := f.keys()
	return pin.FaceRecord{Name: f.Name, Ends: fmt.Sprintf("%x %x %x", key.Link, key.Ports, key.Addresses)}
}

// numberFaces gives each face the number that it had in the earlier node, or
// else a new one. It returns the indexes of the faces with new ones.
func (n *Node) numberFaces(faces []Face, earlier pin.Handover) (added []int) {
	h, before := &n.handover, slices.Clone(earlier.Faces)
	h.LastID = earlier.LastID
	for _, f := range faces {
		h.Faces = append(h.Faces, f.record())
	}
	taken := map[uint32]bool{}
	for _, key := range []func(pin.FaceRecord) string{
		func(f pin.FaceRecord) string { return f.Name },
		func(f pin.FaceRecord) string { return f.Ends },
	} {
		ids := map[string]uint32{}
		for _, b := range before {
			ids[key(b)] = b.ID
		}
		for i, f := range h.Faces {
			if id := ids[key(f)]; f.ID == 0 && id != 0 && key(f) != "" && !taken[id] {
				h.Faces[i].ID, taken[id] = id, true
			}
		}
		before = slices.DeleteFunc(before, func(b pin.FaceRecord) bool { return taken[b.ID] })
	}
	highest := uint32(len(faces))
	for id := range taken {
		highest = max(highest, id)
	}
	h.FaceRows = max(h.FaceRows, highest/pin.LeastFaceRows*pin.LeastFaceRows+pin.LeastFaceRows)
	// Numbers go round, and those of faces just removed come last, so that no
	// Data goes to a new face for the sake of a removed face's Interest.
	before = slices.DeleteFunc(before, func(b pin.FaceRecord) bool { return b.ID >= h.FaceRows })
	for _, removed := range before {
		taken[removed.ID] = true
	}
	for i := range h.Faces {
		if h.Faces[i].ID != 0 {
			continue
		}
		if len(taken) == int(h.FaceRows)-1 {
			delete(taken, before[0].ID)
			before = before[1:]
		}
		for h.LastID = h.LastID%(h.FaceRows-1) + 1; taken[h.LastID]; {
			h.LastID = h.LastID%(h.FaceRows-1) + 1
		}
		h.Faces[i].ID, taken[h.LastID] = h.LastID, true
		added = append(added, i)
	}
	n.indexFaces()
	return added
}

// indexFaces readies faceIndex.
func (n *Node) indexFaces() {
	h := &n.handover
	n.indexes = slices.Repeat([]int{-1}, int(h.FaceRows))
	for i, f := range h.Faces {
		n.indexes[f.ID] = i
	}
}

// faceID returns the datapath's number for an index in Config.Faces.
func (n *Node) faceID(index int) uint32 { return n.handover.Faces[index].ID }

// faceIndex is the inverse of faceID, and -1 for no face.
func (n *Node) faceIndex(id uint32) int {
	if int(id) >= len(n.indexes) {
		return -1
	}
	return n.indexes[id]
}

// clearCounters keeps new faces from inheriting the counts of removed ones.
func (n *Node) clearCounters(faces []pin.FaceRecord, added []int) error {
	counters, zero := n.maps[datapath.MapCounters], make([]datapath.Counters, ebpf.MustPossibleCPU())
	for _, i := range added {
		for row := faces[i].ID; row < counters.MaxEntries(); row += n.handover.FaceRows {
			if err := counters.Put(row, zero); err != nil {
				return fmt.Errorf("clear counters: %w", err)
			}
		}
	}
	return nil
}
