package pin

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// metaFormat numbers the layout of Meta. Each map has a version of its own, in mapVersions.
const (
	firstFormat = 2
	metaFormat  = 3
)

// LayoutRemedy follows ErrLayout, for one who wanted to read the node.
const LayoutRemedy = "use the build that started it, or run this one to replace it"

// ErrNotServing means that a state directory holds no working node.
var ErrNotServing = errors.New("no node is serving")

// ErrLayout means that this build would misread a node.
var ErrLayout = errors.New("the state is another build's")

// Meta is kept as JSON in a map of one value, since bpffs holds no plain files.
type Meta struct {
	Format      int             `json:"layout"`
	Netns       uint64          `json:"netns"`
	Interfaces  json.RawMessage `json:"interfaces"`
	Description json.RawMessage `json:"description,omitempty"` // absent until the node is ready
	Handover    Handover        `json:"legacy"`
}

// Publish replaces the meta of the node that serves, and declares the node tended.
func (s *State) Publish(m Meta) error {
	if s == nil {
		return nil
	}
	// The flock is held from before a takeover, so it does not tell whose node this is. This lock does.
	if err := unix.FcntlFlock(s.dir.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_RDLCK}); err != nil {
		return fmt.Errorf("mark the node as tended: %w", err)
	}
	return s.writeMeta(nodeDir, m)
}

// IsTended reports whether the directory's holder has published its node.
func (s *State) IsTended() bool {
	probe := unix.Flock_t{Type: unix.F_WRLCK}
	return unix.FcntlFlock(s.dir.Fd(), unix.F_OFD_GETLK, &probe) == nil && probe.Type != unix.F_UNLCK
}

// Description returns what the node in s last published, or nil if there is none that this build can read.
func (s *State) Description() json.RawMessage {
	if s == nil {
		return nil
	}
	m, err := s.ReadMeta()
	if err != nil {
		return nil
	}
	return m.Description
}

// writeMeta renames a new map into place, so that no reader sees half a value.
func (s *State) writeMeta(dir string, m Meta) error {
	m.Format = cmp.Or(m.Format, metaFormat)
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

// ReadMeta returns that of the node that serves.
func (s *State) ReadMeta() (m Meta, err error) {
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
	m.Handover.FaceRows = cmp.Or(m.Handover.FaceRows, LeastFaceRows) // a release that had no more did not say
	if m.Format == firstFormat {
		m.Handover.Layout = firstLayout()
	} else if m.Format != metaFormat {
		return m, fmt.Errorf("%w: it has layout %d and this utilcache reads layout %d", ErrLayout, m.Format, metaFormat)
	}
	m.Handover.Layout.rename()
	return m, err
}
