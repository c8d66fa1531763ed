package loader

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/cilium/ebpf"
)

// faceRecord ties a face to its number in the datapath, where 0 stands for
// none. Pending records and counters hold these numbers, so a face keeps its own from node to node.
type faceRecord struct {
	ID   uint32 `json:"id"`
	Name string `json:"name"`
	Ends string `json:"ends"` // by which it is known if it is renamed
}

func (f Face) record() faceRecord {
	key, _ := f.keys()
	return faceRecord{Name: f.Name, Ends: fmt.Sprintf("%x %x %x", key.Link, key.Ports, key.Addresses)}
}

// numberFaces gives each face the number that it had in the earlier node, or
// else a new one. It returns the indexes of the faces with new ones.
func (h *handover) numberFaces(faces []Face, earlier *handover) (added []int) {
	var before []faceRecord
	if earlier != nil {
		before, h.LastID = slices.Clone(earlier.Faces), earlier.LastID
	}
	for _, f := range faces {
		h.Faces = append(h.Faces, f.record())
	}
	taken := map[uint32]bool{}
	for _, key := range []func(faceRecord) string{
		func(f faceRecord) string { return f.Name },
		func(f faceRecord) string { return f.Ends },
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
		before = slices.DeleteFunc(before, func(b faceRecord) bool { return taken[b.ID] })
	}
	highest := uint32(len(faces))
	for id := range taken {
		highest = max(highest, id)
	}
	h.FaceRows = highest/leastFaceRows*leastFaceRows + leastFaceRows
	// Numbers go round, and those of faces just removed come last, so that no
	// Data goes to a newcomer for the sake of a removed face's Interest.
	before = slices.DeleteFunc(before, func(b faceRecord) bool { return b.ID >= h.FaceRows })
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
	h.indexFaces()
	return added
}

// leastFaceRows is the step in which a node makes room for the numbers of configured faces.
const leastFaceRows = 256

// indexFaces readies faceIndex.
func (h *handover) indexFaces() {
	h.FaceRows = cmp.Or(h.FaceRows, leastFaceRows) // a release that had no more did not say
	h.indexes = slices.Repeat([]int{-1}, int(h.FaceRows))
	for i, f := range h.Faces {
		h.indexes[f.ID] = i
	}
}

// faceID returns the datapath's number for an index in Config.Faces.
func (n *Node) faceID(index int) uint32 { return n.handover.Faces[index].ID }

// faceIndex is the inverse of faceID, and -1 for no face.
func (n *Node) faceIndex(id uint32) int {
	if int(id) >= len(n.handover.indexes) {
		return -1
	}
	return n.handover.indexes[id]
}

// clearCounters keeps new faces from inheriting the counts of removed ones.
func (n *Node) clearCounters() error {
	counters, zero := n.maps[bpfMapCounters], make([]bpfCounters, ebpf.MustPossibleCPU())
	for _, i := range n.added {
		for row := n.faceID(i); row < counters.MaxEntries(); row += n.handover.FaceRows {
			if err := counters.Put(row, zero); err != nil {
				return fmt.Errorf("clear counters: %w", err)
			}
		}
	}
	return nil
}
