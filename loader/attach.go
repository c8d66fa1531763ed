package loader

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Mode is a way to attach a program to an interface.
type Mode string

// XDP attaches as Native or Generic, TC as TCX or Clsact.
const (
	Native  Mode = "native"
	Generic Mode = "generic"
	TCX     Mode = "tcx"
	Clsact  Mode = "clsact"
)

const xdpProgram = "xdp_ingress"

// tcHook is a place at TC, named after the program that runs there.
type tcHook struct {
	program string
	tcx     ebpf.AttachType
	parent  uint32 // under clsact
}

// tcHooks are attached if the node has their program.
var tcHooks = []tcHook{
	{"tc_ingress", ebpf.AttachTCXIngress, netlink.HANDLE_MIN_INGRESS},
	{"tc_egress", ebpf.AttachTCXEgress, netlink.HANDLE_MIN_EGRESS},
}

// AttachOptions are the choices that Attach otherwise makes itself.
type AttachOptions struct {
	// State is where the node is pinned, taking over from any node that is
	// there. Without it the node ends with the process.
	State *State
	XDP   Mode // empty: Native where the driver takes the program, else Generic
	TC    Mode // empty: TCX where the kernel has it, else Clsact
}

// Interface says how a node is attached to a network interface.
type Interface struct {
	Name  string `json:"name"`
	Index int    `json:"index"`
	XDP   Mode   `json:"xdp"`
	TC    Mode   `json:"tc"`
}

// Attachment is a node at work on its interfaces.
type Attachment struct {
	node       *Node
	opts       AttachOptions
	interfaces []Interface

	// These belong to the namespace in which Attach was called.
	netlink *netlink.Handle
	socket  int
	netns   uint64

	claims map[claim]link.Link // the link is nil for a claim that has none
	// While attaching: the claims that did not exist before, and the steps
	// that turn the others over to this node.
	fresh []claim
	swaps []swap
}

// swap puts a program in the place of an earlier node's.
type swap struct {
	program string
	to      func(*ebpf.Program) error
}

// Attach puts the node on the interfaces of faces, in the calling thread's
// network namespace. If it fails, the interfaces and any earlier node are as
// they were. It never replaces another's XDP program.
func (n *Node) Attach(faces []Face, opts AttachOptions) (*Attachment, error) {
	a := &Attachment{node: n, opts: opts, socket: -1, claims: map[claim]link.Link{}}
	if err := a.attach(faces); err != nil {
		for _, c := range slices.Backward(a.fresh) {
			err = errors.Join(err, a.release(c))
		}
		a.Close()
		return nil, errors.Join(err, opts.State.tidy())
	}
	return a, nil
}

func (a *Attachment) attach(faces []Face) (err error) {
	if a.netlink, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
		return fmt.Errorf("open netlink: %w", err)
	}
	if a.socket, err = unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0); err != nil {
		return fmt.Errorf("open control socket: %w", err)
	}
	if a.netns, err = unix.GetsockoptUint64(a.socket, unix.SOL_SOCKET, unix.SO_NETNS_COOKIE); err != nil {
		return fmt.Errorf("identify network namespace: %w", err)
	}
	inherited, err := a.opts.State.claims()
	if err != nil {
		return err
	}
	for _, f := range faces {
		if err := a.attachFace(f, inherited); err != nil {
			return err
		}
	}
	if err := a.opts.State.stage(a.node); err != nil {
		return err
	}
	// Only now, when little can still fail, does an earlier node lose traffic.
	for i, s := range a.swaps {
		if err := s.to(a.node.progs[s.program]); err != nil {
			return errors.Join(fmt.Errorf("take over %s: %w", s.program, err), a.swapBack(a.swaps[:i]))
		}
	}
	for _, c := range inherited {
		if _, kept := a.claims[c]; !kept {
			err = errors.Join(err, a.release(c))
		}
	}
	if err == nil {
		err = a.opts.State.commit()
	}
	if err != nil {
		return errors.Join(err, a.swapBack(a.swaps))
	}
	return nil
}

func (a *Attachment) attachFace(f Face, inherited []claim) error {
	dev, err := a.netlink.LinkByIndex(f.Ifindex)
	if err != nil {
		return fmt.Errorf("find interface %d: %w", f.Ifindex, err)
	}
	iface := Interface{Name: dev.Attrs().Name, Index: f.Ifindex}
	if !f.Remote.IsValid() {
		if err := a.joinGroup(iface, inherited); err != nil {
			return fmt.Errorf("join NDN's multicast group on %s: %w", iface.Name, err)
		}
	}
	if slices.ContainsFunc(a.interfaces, func(i Interface) bool { return i.Index == f.Ifindex }) {
		return nil
	}
	// XDP goes first: it admits one owner, who may then take TC as its own.
	if iface.XDP, err = a.attachXDP(dev.Attrs()); err != nil {
		return fmt.Errorf("attach to %s: %w", iface.Name, err)
	}
	for _, hook := range tcHooks {
		if a.node.progs[hook.program] == nil {
			continue
		}
		if iface.TC, err = a.attachTC(f.Ifindex, hook, inherited); err != nil {
			return fmt.Errorf("attach %s to %s: %w", hook.program, iface.Name, err)
		}
	}
	a.interfaces = append(a.interfaces, iface)
	return nil
}

func (a *Attachment) swapBack(done []swap) (err error) {
	for _, s := range done {
		old, loadErr := a.opts.State.program(s.program)
		if loadErr == nil {
			loadErr = s.to(old)
			old.Close()
		}
		if loadErr != nil {
			err = errors.Join(err, fmt.Errorf("restore the earlier %s: %w", s.program, loadErr))
		}
	}
	return err
}

// Interfaces says where the node is attached, and how.
func (a *Attachment) Interfaces() []Interface { return slices.Clone(a.interfaces) }

// Detach takes the node off its interfaces and out of the state directory, and
// closes the Attachment.
func (a *Attachment) Detach() (err error) {
	defer a.Close()
	err = a.opts.State.withdraw()
	// XDP, whose kinds sort last, is given up last for the reason that it was taken first.
	for _, c := range slices.SortedFunc(maps.Keys(a.claims), func(x, y claim) int { return cmp.Compare(x.kind, y.kind) }) {
		err = errors.Join(err, a.release(c))
	}
	return errors.Join(err, a.opts.State.tidy())
}

// Close lets go of a pinned node and leaves it serving. For a node with no
// State, call Detach instead.
func (a *Attachment) Close() {
	for _, l := range a.claims {
		if l != nil {
			l.Close()
		}
	}
	clear(a.claims)
	if a.netlink != nil {
		a.netlink.Close()
	}
	if a.socket >= 0 {
		unix.Close(a.socket)
		a.socket = -1
	}
}
