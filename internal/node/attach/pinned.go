package attach

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/pin"
)

// CheckNamespace fails if the node in s serves in another network namespace
// than the calling thread's, so that taking over would end it. A node whose
// interfaces are gone belongs to nobody.
func CheckNamespace(s *pin.State) error {
	here, err := currentNetns()
	if err != nil {
		return err
	}
	// The kernel removes the interfaces of a deleted namespace in the background.
	const attempts, pause = 10, 50 * time.Millisecond
	for range attempts {
		if !slices.ContainsFunc(claimsIn(s), func(c claim) bool { return c.netns != here && isLive(s, c) }) {
			return nil
		}
		time.Sleep(pause)
	}
	return fmt.Errorf("the node in %s serves in another network namespace; choose another state directory with --state-dir, "+
		"or run this there with nsenter --net, or remove that node with `utilcache detach`", s.Dir())
}

// Pinned is the node in a state directory, as any process can read it.
type Pinned struct {
	*pin.View
	Meta       pin.Meta
	Maps       datapath.Maps
	Interfaces []Interface // those on which it still runs
}

// Open opens the node in dir. The error matches pin.ErrNotServing until the node is
// published, and once all its interfaces are gone and no agent awaits their return.
func Open(dir string) (*Pinned, error) {
	for {
		view, err := pin.Look(dir)
		if err == nil {
			p := &Pinned{View: view}
			err = p.read()
			replaced := view.Replaced()
			if err == nil && !replaced {
				return p, nil
			}
			if p.Close(); replaced {
				continue
			}
		}
		switch {
		case errors.Is(err, fs.ErrNotExist):
			return nil, fmt.Errorf("%w at %s", pin.ErrNotServing, dir)
		case errors.Is(err, pin.ErrLayout):
			return nil, fmt.Errorf("node at %s: %w; %s", dir, err, pin.LayoutRemedy)
		}
		return nil, fmt.Errorf("node at %s: %w", dir, err)
	}
}

func (p *Pinned) read() (err error) {
	if p.Meta, err = p.ReadMeta(); err != nil {
		return err
	} else if p.Meta.Description == nil {
		return fmt.Errorf("%w: it is starting", pin.ErrNotServing)
	}
	claims := claimsIn(p.State)
	for _, iface := range interfacesIn(p.Meta) {
		// Only a clsact filter has no link to show that it runs.
		if slices.ContainsFunc(claims, func(c claim) bool {
			return c.netns == p.Meta.Netns && c.ifindex == iface.Index && (c.hasLink() || iface.TC == Clsact) && isLive(p.State, c)
		}) {
			p.Interfaces = append(p.Interfaces, iface)
		}
	}
	if len(p.Interfaces) == 0 && !p.IsTended() {
		return fmt.Errorf("%w: its interfaces are gone", pin.ErrNotServing)
	}
	p.Maps, err = p.View.Maps()
	return err
}

func interfacesIn(m pin.Meta) (interfaces []Interface) {
	_ = json.Unmarshal(m.Interfaces, &interfaces) // with none, the node passes for gone
	return interfaces
}

// Close releases the view. The node serves on.
func (p *Pinned) Close() {
	p.Maps.Close()
	p.View.Close()
}
