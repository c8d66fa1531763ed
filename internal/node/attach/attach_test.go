package attach

import (
	"cmp"
	"errors"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/testenv"
)

// rig is a namespace with two veths, eth0 and eth1, whose far ends send frames.
type rig struct {
	*testing.T
	ns    *netlab.Namespace
	far   []*netlab.Interface
	faces []Face
	frags bool // whether stand-ins take frames in several buffers, as the real XDP program does
}

func newRig(t *testing.T, mtu int) *rig {
	t.Helper()
	r := &rig{T: t, ns: testenv.Namespace(t)}
	outside := testenv.Namespace(t)
	for _, name := range []string{"eth0", "eth1"} {
		near, far, err := netlab.Veth(netlab.End{Namespace: r.ns, Name: name}, netlab.End{Namespace: outside, Name: name}, mtu)
		r.ok(err)
		r.far, r.faces = append(r.far, far), append(r.faces, Face{near.Index, true})
	}
	return r
}

func (r *rig) ok(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

// standIn returns a node whose programs only count frames: XDP's in slot 0, TC's in slot 1.
func (r *rig) standIn() Node {
	r.Helper()
	seen, err := ebpf.NewMap(&ebpf.MapSpec{Type: ebpf.Array, KeySize: 4, ValueSize: 8, MaxEntries: 2})
	r.ok(err)
	r.Cleanup(func() { seen.Close() })
	program := func(name string, kind ebpf.ProgramType, slot, pass int32) *ebpf.Program {
		spec := &ebpf.ProgramSpec{Name: name, Type: kind, Instructions: asm.Instructions{
			asm.StoreImm(asm.RFP, -4, int64(slot), asm.Word),
			asm.Mov.Reg(asm.R2, asm.RFP), asm.Add.Imm(asm.R2, -4),
			asm.LoadMapPtr(asm.R1, seen.FD()), asm.FnMapLookupElem.Call(),
			asm.JEq.Imm(asm.R0, 0, "pass"),
			asm.Mov.Imm(asm.R1, 1), asm.StoreXAdd(asm.R0, asm.R1, asm.DWord),
			asm.Mov.Imm(asm.R0, pass).WithSymbol("pass"), asm.Return(),
		}}
		if r.frags && kind == ebpf.XDP {
			spec.AttachType, spec.Flags = ebpf.AttachXDP, unix.BPF_F_XDP_HAS_FRAGS
		}
		prog, err := ebpf.NewProgram(spec)
		r.ok(err)
		r.Cleanup(func() { prog.Close() })
		return prog
	}
	return Node{Maps: datapath.Maps{".seen": seen}, Programs: map[string]*ebpf.Program{
		"xdp_ingress": program("stand_in", ebpf.XDP, 0, 2),
		"xdp_generic": program("stand_in", ebpf.XDP, 0, 2),
		"tc_ingress":  program("stand_in", ebpf.SchedCLS, 1, -1),
	}}
}

// attach asks for native XDP unless opts names a mode.
func (r *rig) attach(n Node, faces []Face, opts Options) (*Attachment, error) {
	opts.XDP = cmp.Or(opts.XDP, Native)
	return r.attachAs(n, faces, opts)
}

func (r *rig) attachAs(n Node, faces []Face, opts Options) (a *Attachment, err error) {
	err = r.ns.Do(func() error { a, err = Attach(n, faces, opts); return err })
	if err == nil {
		r.Cleanup(a.Close)
	}
	return a, err
}

func (r *rig) send(i int) {
	r.Helper()
	r.ok(r.far[i].Namespace.Do(func() error {
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
		r.ok(err)
		defer unix.Close(fd)
		return unix.Sendto(fd, []byte{12: 0x86, 13: 0x24, 63: 0}, 0, &unix.SockaddrLinklayer{Ifindex: r.far[i].Index})
	}))
}

// wantServing sends a frame to an interface and waits for both of n's programs to see it.
func (r *rig) wantServing(n Node, i int) {
	r.Helper()
	seen := func() (counts [2]uint64) {
		for slot := range counts {
			r.ok(n.Maps[".seen"].Lookup(uint32(slot), &counts[slot]))
		}
		return counts
	}
	before := seen()
	r.send(i)
	for deadline := time.Now().Add(10 * time.Second); seen() != [2]uint64{before[0] + 1, before[1] + 1}; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			r.Fatalf("a frame to eth%d took the XDP and TC counts from %v to %v", i, before, seen())
		}
	}
}

// wantTraces checks what an interface holds, as words: xdp, tcx, clsact, filter, group.
func (r *rig) wantTraces(i int, want ...string) {
	r.Helper()
	var got []string
	note := func(what string, present bool) {
		if present {
			got = append(got, what)
		}
	}
	r.ok(r.ns.Do(func() error {
		dev, err := netlink.LinkByIndex(r.faces[i].Ifindex)
		r.ok(err)
		note("xdp", dev.Attrs().Xdp != nil && dev.Attrs().Xdp.Attached)
		tcx, err := link.QueryPrograms(link.QueryOptions{Target: dev.Attrs().Index, Attach: ebpf.AttachTCXIngress})
		note("tcx", err == nil && len(tcx.Programs) > 0)
		qdiscs, err := netlink.QdiscList(dev)
		r.ok(err)
		note("clsact", slices.ContainsFunc(qdiscs, func(q netlink.Qdisc) bool { return q.Type() == "clsact" }))
		filters, err := netlink.FilterList(dev, netlink.HANDLE_MIN_INGRESS)
		r.ok(err)
		note("filter", len(filters) > 0)
		groups, err := os.ReadFile("/proc/thread-self/net/dev_mcast")
		note("group", slices.ContainsFunc(strings.Split(string(groups), "\n"), func(line string) bool {
			return strings.Contains(line, dev.Attrs().Name) && strings.Contains(line, "01005e0017aa")
		}))
		return err
	}))
	if !slices.Equal(got, want) {
		r.Errorf("eth%d holds %v, want %v", i, got, want)
	}
}

// eachTC runs a test with the kernel's best TC mode and with clsact.
func eachTC(t *testing.T, test func(r *rig, tc Mode)) {
	for name, tc := range map[string]Mode{"best": "", "clsact": Clsact} {
		t.Run(name, func(t *testing.T) { test(newRig(t, 0), tc) })
	}
}

func TestAttachAndDetach(t *testing.T) {
	eachTC(t, func(r *rig, tc Mode) {
		n := r.standIn()
		// Two faces share eth0, and only that interface has an Ethernet face.
		faces := append(slices.Clone(r.faces), r.faces[0])
		faces[1].Ethernet = false
		a, err := r.attach(n, faces, Options{TC: tc})
		r.ok(err)
		got := a.Interfaces()
		if len(got) != 2 || got[1].Name != "eth1" || got[1].XDP != Native || tc != "" && got[1].TC != tc {
			r.Fatalf("attached as %+v", got)
		}
		traces := map[Mode][]string{TCX: {"xdp", "tcx"}, Clsact: {"xdp", "clsact", "filter"}}[got[0].TC]
		r.wantTraces(0, append(traces, "group")...)
		r.wantTraces(1, traces...)
		r.wantServing(n, 0)
		r.wantServing(n, 1)

		r.ok(a.Detach()) // from outside the namespace
		r.wantTraces(0)
		r.wantTraces(1)
	})
}

func TestGenericTakesWhatNativeRefuses(t *testing.T) {
	r := newRig(t, 9000) // too much for a native program of one buffer
	n := r.standIn()
	if _, err := r.attach(n, r.faces, Options{XDP: Native}); err == nil || !strings.Contains(err.Error(), "MTU 9000") {
		t.Fatalf("forcing native XDP: %v", err)
	}
	r.wantTraces(0)
	a, err := r.attach(n, r.faces, Options{XDP: Generic})
	r.ok(err)
	if got := a.Interfaces()[0].XDP; got != Generic {
		t.Errorf("XDP is %s", got)
	}
	r.wantServing(n, 0)
}

// occupy attaches somebody else's XDP program to an interface.
func (r *rig) occupy(i int) {
	r.Helper()
	r.ok(r.ns.Do(func() error {
		dev := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: r.faces[i].Ifindex}}
		return netlink.LinkSetXdpFd(dev, r.standIn().Programs["xdp_ingress"].FD())
	}))
}

func TestAttachSparesAnothersXDP(t *testing.T) {
	eachTC(t, func(r *rig, tc Mode) {
		r.occupy(1)
		_, err := r.attach(r.standIn(), r.faces, Options{TC: tc})
		if err == nil || !strings.Contains(err.Error(), `eth1: it already runs the XDP program "stand_in"`) {
			r.Errorf("got %v", err)
		}
		r.wantTraces(0)
		r.wantTraces(1, "xdp")
	})
}

func TestDetachSparesAnothersQdisc(t *testing.T) {
	r := newRig(t, 0)
	r.ok(r.ns.Netlink().QdiscAdd(clsact(r.faces[0].Ifindex)))
	a, err := r.attach(r.standIn(), r.faces, Options{TC: Clsact})
	r.ok(err)
	r.ok(r.ns.Netlink().FilterAdd(&netlink.BpfFilter{
		FilterAttrs: netlink.FilterAttrs{LinkIndex: r.faces[1].Ifindex, Parent: netlink.HANDLE_MIN_INGRESS, Priority: 2, Protocol: unix.ETH_P_ALL},
		Fd:          r.standIn().Programs["tc_ingress"].FD(),
	}))
	r.ok(a.Detach())
	r.wantTraces(0, "clsact")
	r.wantTraces(1, "clsact", "filter")
}

func TestDetachAfterInterfaceIsGone(t *testing.T) {
	eachTC(t, func(r *rig, tc Mode) {
		a, err := r.attach(r.standIn(), r.faces, Options{TC: tc})
		r.ok(err)
		r.remove(0)
		r.ok(a.Detach())
		r.wantTraces(1)
	})
}

func (r *rig) remove(i int) {
	r.Helper()
	r.ok(r.ns.Netlink().LinkDel(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: r.faces[i].Ifindex}}))
}

func TestRefusedNodeLeavesTheGroupAlone(t *testing.T) {
	r := newRig(t, 0)
	first, err := r.attach(r.standIn(), r.faces[:1], Options{})
	r.ok(err)
	defer first.Close()
	if _, err := r.attach(r.standIn(), r.faces[:1], Options{}); err == nil {
		t.Fatal("a second node attached")
	}
	r.ok(r.ns.Do(func() error {
		if !inGroup(r.faces[0].Ifindex) || inGroup(r.faces[1].Ifindex) {
			return errors.New("the first node's interface is not alone in the group")
		}
		return nil
	}))
}

func TestEgressHookRefusesAnIngressQdisc(t *testing.T) {
	r := newRig(t, 0)
	r.ok(r.ns.Netlink().QdiscAdd(&netlink.Ingress{QdiscAttrs: netlink.QdiscAttrs{
		LinkIndex: r.faces[0].Ifindex, Parent: netlink.HANDLE_INGRESS,
	}}))
	n := r.standIn()
	n.Programs["tc_egress"] = n.Programs["tc_ingress"]
	if _, err := r.attach(n, r.faces[:1], Options{TC: Clsact}); err == nil || !strings.Contains(err.Error(), "ingress qdisc") {
		t.Errorf("got %v", err)
	}
}
