package loader

import (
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
	var taken [MaxFaces + 1]bool
	for _, same := range []func(a, b faceRecord) bool{
		func(a, b faceRecord) bool { return a.Name == b.Name && a.Name != "" },
		func(a, b faceRecord) bool { return a.Ends == b.Ends },
	} {
		for i, f := range h.Faces {
			if j := slices.IndexFunc(before, func(b faceRecord) bool { return same(f, b) }); f.ID == 0 && j >= 0 {
				h.Faces[i].ID, taken[before[j].ID] = before[j].ID, true
				before = slices.Delete(before, j, j+1)
			}
		}
	}
	// Numbers go round, and those of faces just removed come last, so that no
	// Data goes to a newcomer for the sake of a removed face's Interest.
	for _, removed := range before {
		taken[removed.ID] = true
	}
	for i := range h.Faces {
		if h.Faces[i].ID != 0 {
			continue
		}
		if !slices.Contains(taken[1:], false) {
			taken[before[0].ID], before = false, before[1:]
		}
		for h.LastID = h.LastID%MaxFaces + 1; taken[h.LastID]; {
			h.LastID = h.LastID%MaxFaces + 1
		}
		h.Faces[i].ID, taken[h.LastID] = h.LastID, true
		added = append(added, i)
	}
	return added
}

// faceID returns the datapath's number for an index in Config.Faces.
func (n *Node) faceID(index int) uint32 { return n.handover.Faces[index].ID }

// faceIndex is the inverse of faceID, and -1 for no face.
func (n *Node) faceIndex(id uint8) int {
	return slices.IndexFunc(n.handover.Faces, func(f faceRecord) bool { return f.ID == uint32(id) })
}

// clearCounters keeps new faces from inheriting the counts of removed ones.
func (n *Node) clearCounters() error {
	counters, zero := n.maps[bpfMapCounters], make([]bpfCounters, ebpf.MustPossibleCPU())
	for _, i := range n.added {
		for row := n.faceID(i); row < counters.MaxEntries(); row += counterRows {
			if err := counters.Put(row, zero); err != nil {
				return fmt.Errorf("clear counters: %w", err)
			}
		}
	}
	return nil
}
