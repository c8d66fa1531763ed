package loader

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/utilcache/utilcache/internal/node/attach"
	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/pin"
)

// Pinned is a view, from any process, of the node in a state directory.
type Pinned struct {
	*attach.Pinned
	// Node has maps but no programs: it can be read, but not run or attached.
	Node *Node
}

// OpenPinned opens the node in dir, as attach.Open does.
func OpenPinned(dir string) (*Pinned, error) {
	opened, err := attach.Open(dir)
	if errors.Is(err, fs.ErrPermission) {
		return nil, privilegeError("reading " + dir + " needs root (try sudo)")
	} else if err != nil {
		return nil, err
	}
	n := &Node{maps: opened.Maps, handover: opened.Meta.Handover, hashKey: opened.Meta.Handover.HashKey}
	if n.indexFaces(); n.canRead(datapath.MapFaces) == nil {
		if n.table, err = mapFaceTable(n.maps[datapath.MapFaces]); err != nil {
			opened.Close()
			return nil, fmt.Errorf("node at %s: %w", dir, err)
		}
	}
	return &Pinned{opened, n}, nil
}

// Close releases the view. The node serves on.
func (p *Pinned) Close() {
	_ = p.Node.table.close() // only a wrong address fails to unmap
	p.Pinned.Close()
}

// canRead refuses the maps of a node that another build has pinned, if this one would misread them.
func (n *Node) canRead(maps ...string) error {
	if err := n.handover.Layout.Check(maps...); err != nil {
		return fmt.Errorf("%w; %s", err, pin.LayoutRemedy)
	}
	return nil
}
