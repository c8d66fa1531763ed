package loader

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

// layoutVersion must rise with any change to a map's layout or to meta.
const layoutVersion = 1

// ErrNotServing means that a state directory holds no working node.
var ErrNotServing = errors.New("no node is serving")

// meta is kept as JSON in a map of one value, since bpffs holds no plain files.
type meta struct {
	Layout      int             `json:"layout"`
	Netns       uint64          `json:"netns"`
	Interfaces  []Interface     `json:"interfaces"`
	Description json.RawMessage `json:"description"`
}

// Publish declares the node ready, with a description for OpenPinned to return.
// It may be called again, and does nothing for a node with no State.
func (a *Attachment) Publish(description json.RawMessage) error {
	if a.opts.State == nil {
		return nil
	}
	return a.opts.State.writeMeta(meta{layoutVersion, a.netns, a.interfaces, description})
}

// writeMeta renames a new map into place, so that no reader sees half a value.
func (s *State) writeMeta(m meta) error {
	value, err := json.Marshal(m)
	if err != nil {
		return err
	}
	holder, err := ebpf.NewMap(&ebpf.MapSpec{
		Name: metaPin, Type: ebpf.Array, KeySize: 4, ValueSize: uint32(len(value)), MaxEntries: 1,
		Contents: []ebpf.MapKV{{Key: uint32(0), Value: value}},
	})
	if err != nil {
		return fmt.Errorf("store metadata: %w", err)
	}
	defer holder.Close()
	path := s.path(nodeDir, metaPin)
	if err := holder.Pin(path + "-next"); err != nil {
		return fmt.Errorf("pin metadata: %w", err)
	}
	return os.Rename(path+"-next", path)
}

func (s *State) readMeta() (m meta, err error) {
	holder, err := ebpf.LoadPinnedMap(s.path(nodeDir, metaPin), nil)
	if err != nil {
		return m, err
	}
	defer holder.Close()
	value, err := holder.LookupBytes(uint32(0))
	if err != nil {
		return m, err
	}
	// A field of another layout may not decode, so the version is judged first.
	err = json.Unmarshal(value, &m)
	if m.Layout != layoutVersion {
		return m, fmt.Errorf("its state has layout %d and this utilcache reads layout %d; use the build that started it, or run this one to replace it", m.Layout, layoutVersion)
	}
	return m, err
}

// Pinned is a view, from any process, of the node in a state directory.
type Pinned struct {
	// Node has maps but no programs: it can be read, but not run or attached.
	Node        *Node
	Interfaces  []Interface // those on which it still runs
	Description json.RawMessage
	Locked      bool // whether an agent holds the directory
}

// OpenPinned opens the node in dir. The error matches ErrNotServing until the
// node is published, and once all its interfaces are gone.
func OpenPinned(dir string) (*Pinned, error) {
	p := &Pinned{Node: &Node{maps: map[string]*ebpf.Map{}}}
	err := p.open(dir)
	if err == nil {
		return p, nil
	}
	p.Close()
	switch {
	case errors.Is(err, fs.ErrPermission):
		return nil, privilegeError("reading " + dir + " needs root (try sudo)")
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%w at %s", ErrNotServing, dir)
	default:
		return nil, fmt.Errorf("node at %s: %w", dir, err)
	}
}

func (p *Pinned) open(dir string) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	s := &State{dir: f}
	defer s.Close()
	if err := s.flock(unix.LOCK_SH); errors.Is(err, ErrLocked) {
		p.Locked = true
	} else if err := errors.Join(err, s.flock(unix.LOCK_UN)); err != nil {
		return err
	}

	node, err := os.Open(s.path(nodeDir))
	if err != nil {
		return err
	}
	defer node.Close()
	m, err := s.readMeta()
	if err != nil {
		return err
	}
	p.Description = m.Description
	if err := p.openMaps(s); err != nil {
		return err
	}
	if !(&State{dir: node}).isAt(s.path(nodeDir)) {
		return fmt.Errorf("%w: it is being replaced", ErrNotServing)
	}
	for _, iface := range m.Interfaces {
		if live, err := s.isLive(claim{hookKind(xdpProgram, iface.XDP), m.Netns, iface.Index}); err != nil {
			return err
		} else if live {
			p.Interfaces = append(p.Interfaces, iface)
		}
	}
	if len(p.Interfaces) == 0 {
		return fmt.Errorf("%w: its interfaces are gone", ErrNotServing)
	}
	return nil
}

func (p *Pinned) openMaps(s *State) error {
	entries, err := os.ReadDir(s.path(nodeDir, mapsDir))
	if err != nil {
		return err
	}
	for _, entry := range entries {
		m, err := ebpf.LoadPinnedMap(s.path(nodeDir, mapsDir, entry.Name()), nil)
		if err != nil {
			return err
		}
		p.Node.maps[strings.ReplaceAll(entry.Name(), dotEscape, ".")] = m
	}
	return nil
}

func (s *State) isLive(c claim) (bool, error) {
	l, err := link.LoadPinnedLink(s.claimPath(c), nil)
	if err != nil {
		return false, err
	}
	defer l.Close()
	return linkIsLive(l)
}

// Close releases the view. The node serves on.
func (p *Pinned) Close() {
	for _, m := range p.Node.maps {
		m.Close()
	}
}
