package attach

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/node/pin"
	"github.com/utilcache/utilcache/internal/testenv"
)

// pin attaches and publishes a node, then lets go of it as a dying process would.
func (r *rig) pin(dir string, n Node, faces []Face, tc Mode) error {
	r.Helper()
	state, err := pin.Lock(dir)
	r.ok(err)
	defer state.Close()
	a, err := r.attach(n, faces, Options{State: state, TC: tc})
	if err != nil {
		return err
	}
	defer a.Close()
	return a.Publish([]byte(`"hello"`))
}

// wantPinned checks that the maps pinned in dir are those of the node serving on eth0.
func (r *rig) wantPinned(dir string, interfaces int) {
	r.Helper()
	p, err := Open(dir)
	r.ok(err)
	defer p.Close()
	if p.Locked || string(p.Meta.Description) != `"hello"` || len(p.Interfaces) != interfaces {
		r.Errorf("opened %+v", p)
	}
	r.wantServing(Node{Maps: p.Maps}, 0)
}

func TestTakeOver(t *testing.T) {
	eachTC(t, func(r *rig, tc Mode) {
		dir := testenv.BPFFS(r.T)
		first, second, third := r.standIn(), r.standIn(), r.standIn()
		r.ok(r.pin(dir, first, r.faces, tc))
		r.wantServing(first, 1)
		r.wantPinned(dir, 2)

		r.ok(r.pin(dir, second, r.faces[:1], tc))
		r.wantServing(second, 0)
		r.wantPinned(dir, 1)
		r.wantTraces(1)

		state, err := pin.Lock(dir)
		r.ok(err)
		defer state.Close()
		a, err := r.attach(third, r.faces, Options{State: state}) // perhaps in another TC mode
		r.ok(err)
		r.wantServing(third, 0)
		if _, err := Open(dir); !errors.Is(err, pin.ErrNotServing) {
			r.Errorf("before Publish: %v", err)
		}
		r.ok(a.Detach())
		r.wantTraces(0)
		r.wantTraces(1)
		for _, name := range []string{"node", "next", "links"} {
			if _, err := os.Stat(filepath.Join(dir, name)); err == nil {
				r.Errorf("%s is left", name)
			}
		}
	})
}

func TestFailedTakeOverLeavesTheOldNode(t *testing.T) {
	eachTC(t, func(r *rig, tc Mode) {
		dir := testenv.BPFFS(r.T)
		old := r.standIn()
		r.ok(r.pin(dir, old, r.faces[:1], tc))

		// This one fails halfway through the swap: XDP takes its program, and TC does not.
		broken := r.standIn()
		broken.Programs["tc_ingress"] = r.standIn().Programs["xdp_ingress"]
		if err := r.pin(dir, broken, r.faces[:1], tc); err == nil || !strings.Contains(err.Error(), "take over tc_ingress") {
			r.Errorf("with a wrong program: %v", err)
		}
		r.wantServing(old, 0)

		r.occupy(1)
		if err := r.pin(dir, r.standIn(), r.faces, tc); err == nil {
			r.Error("attached to an occupied interface")
		}
		r.wantServing(old, 0)
		r.wantPinned(dir, 1)
		r.wantTraces(1, "xdp")
	})
}

func TestPinnedNodeLosesItsInterfaces(t *testing.T) {
	eachTC(t, func(r *rig, tc Mode) {
		dir := testenv.BPFFS(r.T)
		r.ok(r.pin(dir, r.standIn(), r.faces[1:], tc))
		r.remove(1)
		if _, err := Open(dir); !errors.Is(err, pin.ErrNotServing) {
			r.Errorf("got %v", err)
		}
		r.ok(r.pin(dir, r.standIn(), r.faces[:1], tc))
		r.wantPinned(dir, 1)
	})
}

func TestOtherLayoutIsReplacedNotRead(t *testing.T) {
	r, dir := newRig(t, 0), testenv.BPFFS(t)
	r.ok(r.pin(dir, r.standIn(), r.faces, ""))
	state, err := pin.Lock(dir)
	r.ok(err)
	r.ok(errors.Join(state.Publish(pin.Meta{Format: 99}), state.Close()))
	if _, err := Open(dir); err == nil || !strings.Contains(err.Error(), "layout") {
		t.Errorf("got %v", err)
	}
	r.ok(r.pin(dir, r.standIn(), r.faces, ""))
	r.wantPinned(dir, 2)
}
