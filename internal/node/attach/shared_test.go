package attach

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/node/pin"
	"github.com/utilcache/utilcache/internal/testenv"
)

// wantAtTC sends a frame to eth0, and waits for n's TC program to see it.
func (r *rig) wantAtTC(n Node) {
	r.Helper()
	seen := func() (count uint64) {
		r.ok(n.Maps[".seen"].Lookup(uint32(1), &count))
		return count
	}
	before := seen()
	r.send(0)
	for deadline := time.Now().Add(10 * time.Second); seen() == before; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			r.Fatal("the TC program saw no frame")
		}
	}
}

// keep leaves a node serving on eth0, pinned in dir.
func (r *rig) keep(dir string, n Node, opts Options) (err error) {
	r.Helper()
	opts.State, err = pin.Lock(dir)
	r.ok(err)
	defer opts.State.Close()
	opts.Description = []byte(`"hello"`)
	a, err := r.attachAs(n, r.faces[:1], opts)
	if err == nil {
		a.Close()
	}
	return err
}

// intrude puts a program that ends the chain at the head of eth0's ingress.
func (r *rig) intrude(tc Mode) {
	r.Helper()
	prog, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.SchedCLS, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, 0), asm.Return()}})
	r.ok(err)
	defer prog.Close()
	r.ok(r.ns.Do(func() error {
		if tc == Clsact {
			return netlink.FilterAdd(&netlink.BpfFilter{Fd: prog.FD(), DirectAction: true, FilterAttrs: netlink.FilterAttrs{
				LinkIndex: r.faces[0].Ifindex, Parent: netlink.HANDLE_MIN_INGRESS, Priority: 1, Handle: 1, Protocol: unix.ETH_P_ALL,
			}})
		}
		l, err := link.AttachTCX(link.TCXOptions{Interface: r.faces[0].Ifindex, Program: prog, Attach: ebpf.AttachTCXIngress, Anchor: link.Head()})
		if err == nil {
			r.Cleanup(func() { l.Close() })
		}
		return err
	}))
}

func TestSecondNodeIsRefusedWithoutXDP(t *testing.T) {
	eachTC(t, func(r *rig, tc Mode) {
		first, dir := r.standIn(), testenv.BPFFS(r.T)
		wantRefusals := func() {
			for _, opts := range []Options{{}, {TC: Clsact}, {XDP: Native}} {
				if _, err := r.attachAs(r.standIn(), r.faces[:1], opts); !errors.Is(err, errOwned) {
					r.Errorf("with %+v: %v", opts, err)
				}
			}
			r.wantAtTC(first)
		}
		a, err := r.attachAs(first, r.faces[:1], Options{XDP: Off, TC: tc})
		r.ok(err)
		wantRefusals()
		a.Close() // as in a crash: what is left has no owner
		r.ok(r.keep(dir, first, Options{XDP: Off, TC: tc}))
		wantRefusals()

		r.ok(r.ns.Do(func() error { _, err := Detach(dir); return err }))
		dev, err := r.ns.Netlink().LinkByIndex(r.faces[0].Ifindex)
		r.ok(err)
		if names := dev.Attrs().AltNames; len(names) > 0 {
			r.Errorf("the names %v are left", names)
		}
	})
}

func TestTakeOverBetweenXDPAndNone(t *testing.T) {
	eachTC(t, func(r *rig, tc Mode) {
		dir := testenv.BPFFS(r.T)
		for _, xdp := range []Mode{Off, Native, Off, Generic, ""} {
			n := r.standIn()
			r.ok(r.keep(dir, n, Options{XDP: xdp, TC: tc}))
			r.wantAtTC(n)
			p, err := Open(dir) // from another namespace
			r.ok(err)
			p.Close()
			dev, err := r.ns.Netlink().LinkByIndex(r.faces[0].Ifindex)
			r.ok(err)
			if want := xdp != Off && xdp != ""; dev.Attrs().Xdp.Attached != want || (p.Interfaces[0].XDP != Off) != want {
				r.Errorf("asked for %q: attached as %+v, with %+v", xdp, p.Interfaces, dev.Attrs().Xdp)
			}
		}
		r.remove(0)
		if _, err := Open(dir); !errors.Is(err, pin.ErrNotServing) {
			r.Errorf("with its interface gone: %v", err)
		}
	})
}

// A tap has native XDP, and an ifb has neither that nor a multicast filter.
func TestDefaultXDPFollowsTheDriver(t *testing.T) {
	r := newRig(t, 0)
	for _, c := range []struct {
		dev      netlink.Link
		occupied bool
		why      string
	}{
		{&netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: "free"}, Mode: netlink.TUNTAP_MODE_TAP}, false, ""},
		{&netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: "taken"}, Mode: netlink.TUNTAP_MODE_TAP}, true, "stand_in"},
		{&netlink.Ifb{LinkAttrs: netlink.LinkAttrs{Name: "cloud"}}, false, "driver refuses native"},
		{&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "pair"}, PeerName: "peer"}, false, "veth"},
	} {
		r.ok(r.ns.Do(func() error { return netlink.LinkAdd(c.dev) }))
		if r.faces[0].Ifindex = c.dev.Attrs().Index; c.occupied {
			r.occupy(0)
		}
		a, err := r.attachAs(r.standIn(), r.faces[:1], Options{})
		r.ok(err)
		if got := a.Interfaces()[0]; !strings.Contains(got.WhyNoXDP, c.why) || got.XDP != map[bool]Mode{true: Native, false: Off}[c.why == ""] {
			t.Errorf("attached as %+v", got)
		}
		r.ok(a.Detach())
		if c.occupied {
			r.wantTraces(0, "xdp")
		} else {
			r.wantTraces(0)
		}
	}
}

func TestFollowRepairs(t *testing.T) {
	eachTC(t, func(r *rig, tc Mode) {
		n, index := r.standIn(), r.faces[0].Ifindex
		a, err := r.attach(n, r.faces[:1], Options{TC: tc})
		r.ok(err)
		tc = a.Interfaces()[0].TC
		detach := func(program string, mode Mode) {
			r.ok(a.claims[claim{hookKind(program, mode), a.netns, index}].Detach())
		}
		for i, fault := range []func(){
			func() {},
			func() {
				if tc == Clsact {
					r.ok(r.ns.Netlink().QdiscDel(clsact(index)))
				} else {
					detach(tcProgram, TCX)
				}
			},
			func() { r.intrude(tc) },
			func() { detach(xdpProgram, Native) },
		} {
			fault()
			for range 2 {
				r.ok(r.ns.Do(func() error { return a.Follow(r.faces[:1]) }))
			}
			if got := a.Interfaces()[0]; got.Repairs != uint64(i) {
				r.Fatalf("after %d faults: %+v", i, got)
			}
			r.wantServing(n, 0)
		}
		if tc == TCX { // a node that comes later goes first
			r.ok(a.Detach())
			_, err = r.attach(n, r.faces[:1], Options{})
			r.ok(err)
			r.wantServing(n, 0)
		}
	})
}
