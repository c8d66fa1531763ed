package loader

import (
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/pin"
)

// ErrNeedsLoad means that a change is more than the loaded programs can take.
var ErrNeedsLoad = errors.New("the change needs the node to be loaded anew")

// FaceRoom is the most faces that ReplaceFaces takes.
func (n *Node) FaceRoom() int { return int(n.handover.FaceRows) - 1 }

// ReplaceFaces gives the running node another list of faces, which indexes then refer to. nextHops are those that
// routes will lead to. A face is the same one, with its counters and routes, if it has its name or else its ends.
// Those that are left out work on until ChangeRoutes, which must follow, has turned the routes away from them.
// The caller sees to their interfaces. After ErrNeedsLoad nothing has changed.
func (n *Node) ReplaceFaces(faces []Face, nextHops []int) error {
	n.facesMu.Lock()
	defer n.facesMu.Unlock()
	next := &Node{handover: pin.Handover{FaceRows: n.handover.FaceRows}}
	next.added = next.numberFaces(faces, n.handover)
	if next.handover.FaceRows > n.handover.FaceRows {
		return fmt.Errorf("%w: it has room for %d faces", ErrNeedsLoad, n.FaceRoom())
	}
	if why := n.whyNotLoaded(faces, len(nextHops) > 0); why != "" {
		return fmt.Errorf("%w: %s", ErrNeedsLoad, why)
	}
	if err := n.loaded.withFaces(faces).validateFaces(); err != nil {
		return err
	}
	if n.loaded.Follow {
		var err error
		if next.handover.Removed, err = next.countRemoved(n.maps[datapath.MapCounters], n.handover); err != nil {
			return err
		}
	}
	if err := n.clearCounters(next.handover.Faces, next.added); err != nil {
		return err
	}
	for i, f := range faces {
		slot, was := n.table.at(next.faceID(i)), n.faceIndex(next.faceID(i))
		if slices.Contains(next.added, i) || n.faces[was].ownKey() != f.ownKey() {
			*slot = datapath.Face{} // what was learnt is of another peer
		}
	}
	for _, f := range n.handover.Faces {
		n.leaving = append(n.leaving, f.ID)
	}
	n.leaving = slices.DeleteFunc(n.leaving, func(id uint32) bool { return next.faceIndex(id) >= 0 })
	n.handover.Faces, n.handover.LastID, n.indexes = next.handover.Faces, next.handover.LastID, next.indexes
	n.handover.Removed = next.handover.Removed
	n.faces, n.nextHops = slices.Clone(faces), slices.Clone(nextHops)
	if n.attachment != nil {
		n.attachment.SetHandover(n.handover)
	}
	return n.writeFaces()
}

func (c Config) withFaces(faces []Face) Config {
	c.Faces = faces
	return c
}

// whyNotLoaded says what the programs lack for faces, if anything.
func (n *Node) whyNotLoaded(faces []Face, routed bool) string {
	was, now := n.loaded, n.loaded.withFaces(faces)
	had, ports := was.LocalPorts(), now.LocalPorts()
	open := func(faces []Face) []Face {
		return slices.DeleteFunc(slices.Clone(faces), func(f Face) bool { return !f.Open })
	}
	switch {
	case routed && !was.isRouter():
		return "it does not route"
	case now.hasUDP() && !was.hasUDP():
		return "it has no UDP"
	case now.isTimed() && !was.isTimed():
		return "it measures no RTT"
	// At a port that is left over a router has no face, but a front cache would go on answering.
	case slices.ContainsFunc(ports, func(p uint16) bool { return !slices.Contains(had, p) }) || was.IsFront() && len(ports) < len(had):
		return fmt.Sprint("its UDP ports are ", had)
	case !reflect.DeepEqual(open(faces), open(n.faces)):
		return "it has other open faces"
	}
	return ""
}

func (n *Node) endLeavingFaces() error {
	n.facesMu.Lock()
	defer n.facesMu.Unlock()
	if len(n.leaving) == 0 {
		return nil
	}
	for _, id := range n.leaving {
		n.table.at(id).Address.Mtu = 0 // the rest may be in use on some CPU, and is cleared for the next face
	}
	n.leaving = nil
	return n.writeFaces()
}
