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

// metaFormat must rise with a change to meta that an earlier build would misread.
// Each map has a version of its own, in mapVersions. The names in links/ must stay
// readable by every build.
const (
	firstFormat = 2
	metaFormat  = 3
)

const layoutRemedy = "use the build that started it, or run this one to replace it"

// ErrNotServing means that a state directory holds no working node.
var ErrNotServing = errors.New("no node is serving")

var (
	errReplaced = errors.New("the node was replaced while it was being opened")
	errLayout   = errors.New("the state is another build's")
)

// meta is kept as JSON in a map of one value, since bpffs holds no plain files.
type meta struct {
	Format      int             `json:"layout"`
	Netns       uint64          `json:"netns"`
	Interfaces  []Interface     `json:"interfaces"`
	Description json.RawMessage `json:"description,omitempty"` // absent until the node is ready
	Handover    handover        `json:"legacy"`                // the key that every release reads
}

func (a *Attachment) meta(description json.RawMessage) meta {
	return meta{metaFormat, a.netns, a.interfaces, description, a.node.handover}
}

// Publish declares the node ready, with a description for OpenPinned to return.
// It may be called again, and does nothing for a node with no State.
func (a *Attachment) Publish(description json.RawMessage) error {
	if a.opts.State == nil {
		return nil
	}
	// The flock is held from before a takeover, so it does not tell whose node this is. This lock does.
	if err := unix.FcntlFlock(a.opts.State.dir.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_RDLCK}); err != nil {
		return fmt.Errorf("mark the node as tended: %w", err)
	}
	return a.opts.State.writeMeta(nodeDir, a.meta(description))
}

// isTended reports whether the directory's holder has published its node.
func (s *State) isTended() bool {
	probe := unix.Flock_t{Type: unix.F_WRLCK}
	return unix.FcntlFlock(s.dir.Fd(), unix.F_OFD_GETLK, &probe) == nil && probe.Type != unix.F_UNLCK
}

// Description returns what the node in s last published, or nil if there is none that this build can read.
func (s *State) Description() json.RawMessage {
	if s == nil {
		return nil
	}
	m, err := s.readMeta()
	if err != nil {
		return nil
	}
	return m.Description
}

// writeMeta renames a new map into place, so that no reader sees half a value.
func (s *State) writeMeta(dir string, m meta) error {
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
	path := s.path(dir, metaPin)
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
	m.Handover.indexFaces()
	if m.Format == firstFormat {
		m.Handover.Layout = firstLayout()
	} else if m.Format != metaFormat {
		return m, fmt.Errorf("%w: it has layout %d and this utilcache reads layout %d", errLayout, m.Format, metaFormat)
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
// node is published, and once all its interfaces are gone and no agent awaits their return.
func OpenPinned(dir string) (*Pinned, error) {
	var err error
	for again := true; again; {
		p := &Pinned{Node: &Node{maps: map[string]*ebpf.Map{}}}
		if err = p.open(dir); err == nil {
			return p, nil
		}
		p.Close()
		again = errors.Is(err, errReplaced)
	}
	switch {
	case errors.Is(err, fs.ErrPermission):
		return nil, privilegeError("reading " + dir + " needs root (try sudo)")
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%w at %s", ErrNotServing, dir)
	case errors.Is(err, errLayout):
		return nil, fmt.Errorf("node at %s: %w; %s", dir, err, layoutRemedy)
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
	err = p.read(s)
	if !(&State{dir: node}).isAt(s.path(nodeDir)) {
		return errReplaced
	}
	return err
}

func (p *Pinned) read(s *State) error {
	m, err := s.readMeta()
	if err != nil {
		return err
	}
	if m.Description == nil {
		return fmt.Errorf("%w: it is starting", ErrNotServing)
	}
	p.Description, p.Node.handover, p.Node.hashKey = m.Description, m.Handover, m.Handover.HashKey
	if err := p.openMaps(s); err != nil {
		return err
	}
	for _, iface := range m.Interfaces {
		if live, err := s.isLive(iface.lifeline(m.Netns)); err != nil {
			return err
		} else if live {
			p.Interfaces = append(p.Interfaces, iface)
		}
	}
	if len(p.Interfaces) == 0 && !s.isTended() {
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
	if p.Node.canRead(facesMap) == nil {
		p.Node.table, err = mapFaceTable(p.Node.maps[facesMap])
	}
	return err
}

func (s *State) isLive(c claim) (bool, error) {
	if c.kind == witnessKind {
		return s.isWitnessed(c)
	}
	l, err := link.LoadPinnedLink(s.claimPath(c), nil)
	if errors.Is(err, fs.ErrNotExist) { // the agent has just let go of it
		return false, nil
	} else if err != nil {
		return false, err
	}
	defer l.Close()
	return linkIsLive(l)
}

// Close releases the view. The node serves on.
func (p *Pinned) Close() {
	_ = errors.Join(p.Node.costs.close(), p.Node.table.close()) // only a wrong address fails to unmap
	for _, m := range p.Node.maps {
		m.Close()
	}
}
