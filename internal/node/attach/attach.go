// Package attach puts a node's programs on interfaces, keeps them there, and takes them off.
//
// Every interface gets TC, which can handle any packet: by a tcx link at the head of the chain or,
// before Linux 6.6, by a clsact filter. XDP only makes the node faster, so by default an interface
// that cannot have native XDP goes without. Generic XDP is never the fallback, because it turns
// GRO off and so slows all of the host's other traffic.
package attach

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"slices"
	"sync"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/netdev"
	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/pin"
	"github.com/utilcache/utilcache/internal/node/policyfile"
)

// Mode is a way to attach a program to an interface.
type Mode string

// XDP attaches as Native or Generic, or is Off, which leaves every packet to TC.
// TC attaches as TCX or Clsact.
const (
	Native  Mode = "native"
	Generic Mode = "generic"
	Off     Mode = "off"
	TCX     Mode = "tcx"
	Clsact  Mode = "clsact"
)

// XDPModes are those that a user may ask for.
var XDPModes = []string{string(Native), string(Generic), string(Off)}

const (
	xdpProgram    = "xdp_ingress"
	tcProgram     = "tc_ingress"
	egressProgram = "tc_egress"
)

// tcHook is a place at TC, named after the program that runs there.
type tcHook struct {
	program string
	tcx     ebpf.AttachType
	parent  uint32 // under clsact
}

// tcHooks are attached if the node has their program.
var tcHooks = []tcHook{
	{tcProgram, ebpf.AttachTCXIngress, netlink.HANDLE_MIN_INGRESS},
	{egressProgram, ebpf.AttachTCXEgress, netlink.HANDLE_MIN_EGRESS},
}

// Options are the choices that Attach otherwise makes itself.
type Options struct {
	// State is where the node is pinned, taking over from any node that is
	// there. Without it the node ends with the process.
	State *pin.State
	XDP   Mode // empty: Native where it can answer and no other program is attached, else Off
	TC    Mode // empty: TCX where the kernel has it, else Clsact
	// Description, if set, is published in the same step as the node.
	Description json.RawMessage
	// AtEgress, if set, is called once the node sees what the host sends, and before an earlier one loses any arrival.
	AtEgress func()

	driver *netdev.Driver // tests have a veth pass for a NIC
}

// Interface says how a node is attached to a network interface.
type Interface struct {
	Name  string `json:"name"`
	Index int    `json:"index"`
	XDP   Mode   `json:"xdp"`
	TC    Mode   `json:"tc"`
	// WhyNoXDP is set if XDP is Off though that was not asked for.
	WhyNoXDP string `json:"why_no_xdp,omitempty"`
	// Repairs counts the times that Follow found a program removed or displaced.
	Repairs    uint64 `json:"repairs"`
	LastRepair string `json:"last_repair,omitempty"` // what it found last
}

// Node is a loaded datapath.
type Node struct {
	Maps     datapath.Maps
	Programs map[string]*ebpf.Program // Attach may add one
	Handover pin.Handover
	Upstream []int              // the interfaces of next hops that an earlier node did not have
	Own      *policyfile.Policy // that is linked into Programs, if any
}

// Face is where one of a node's faces is.
type Face struct {
	Ifindex  int
	Ethernet bool
}

// Attachment is a node at work on its interfaces.
type Attachment struct {
	node       Node
	opts       Options
	interfaces []Interface

	// These belong to the namespace in which Attach was called.
	netlink *netlink.Handle
	socket  int
	netns   uint64

	claims     claimSet
	markers    map[int]*ebpf.Map // by index
	liveSocket net.PacketConn    // see liveSocketPrefix
	// While attaching: the claims that did not exist before, and the steps
	// that turn the others over to this node.
	fresh []claim
	swaps []swap
}

// claimSet holds a nil link for a claim that has none.
type claimSet map[claim]link.Link

// swap puts a program in the place of an earlier node's.
type swap struct {
	ifindex int
	program string
	to      func(*ebpf.Program) error
}

// Attach puts the node on the interfaces of faces, in the calling thread's
// network namespace. If it fails, the interfaces and any earlier node are as
// they were. It never replaces another's XDP program, nor joins another node.
func Attach(n Node, faces []Face, opts Options) (*Attachment, error) {
	a := &Attachment{node: n, opts: opts, socket: -1, claims: claimSet{}, markers: map[int]*ebpf.Map{}}
	if err := a.attach(faces); err != nil {
		for _, c := range slices.Backward(a.fresh) {
			err = errors.Join(err, a.release(c))
		}
		a.Close()
		return nil, errors.Join(err, opts.State.Tidy())
	}
	return a, nil
}

func (a *Attachment) open() (err error) {
	if a.netlink, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
		return fmt.Errorf("open netlink: %w", err)
	}
	if a.socket, err = unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0); err != nil {
		return fmt.Errorf("open control socket: %w", err)
	}
	a.netns, err = currentNetns()
	return err
}

// currentNetns returns the cookie of the calling thread's network namespace.
func currentNetns() (cookie uint64, err error) {
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err == nil {
		defer unix.Close(socket)
		cookie, err = unix.GetsockoptUint64(socket, unix.SOL_SOCKET, unix.SO_NETNS_COOKIE)
	}
	if err != nil {
		return 0, fmt.Errorf("identify network namespace: %w", err)
	}
	return cookie, nil
}

func (a *Attachment) attach(faces []Face) error {
	if err := a.open(); err != nil {
		return err
	}
	if err := a.opts.State.MakeRoom(); err != nil {
		return err
	}
	inherited := claimsIn(a.opts.State)
	for _, c := range inherited {
		if err := a.checkNamespaceOf(c, inherited); err != nil {
			return err
		}
	}
	for _, f := range faces {
		if err := a.attachFace(f, inherited); err != nil {
			return err
		}
	}
	if err := a.addQueue(inherited); err != nil {
		slog.Warn("Interests for large Data cannot wait, so a distant consumer gets its hits more slowly", "error", err)
	}
	a.inheritRepairs()
	if err := a.opts.State.Stage(a.node.Maps, a.node.Programs, a.meta(a.opts.Description)); err != nil {
		return err
	}
	// Only now, when little can still fail, does an earlier node lose traffic.
	slices.SortStableFunc(a.swaps, func(x, y swap) int { return cmp.Compare(a.turn(x), a.turn(y)) })
	atEgress := sync.OnceFunc(func() {
		if a.opts.AtEgress != nil {
			a.opts.AtEgress()
		}
	})
	for i, s := range a.swaps {
		if s.program != egressProgram {
			atEgress()
		}
		if err := s.to(a.node.Programs[s.program]); err != nil {
			return errors.Join(fmt.Errorf("take over %s: %w", s.program, err), a.swapBack(a.swaps[:i]))
		}
	}
	atEgress()
	if err := a.opts.State.Commit(); err != nil {
		return errors.Join(err, a.swapBack(a.swaps))
	}
	// A release cannot be undone, so it comes last. A claim that stays is tried again by the next node.
	for _, c := range inherited {
		if _, kept := a.claims[c]; kept {
			continue
		}
		if err := a.release(c); err != nil {
			slog.Warn("something of the earlier node's is left", "error", err)
		}
	}
	return nil
}

// turn orders swaps so that no packet is lost between them. The earlier XDP
// passes what it does not know to TC, so TC goes first; and the interfaces of new
// upstream faces must be ready for Data before any Interest is sent there.
func (a *Attachment) turn(s swap) int {
	switch {
	case s.program == egressProgram:
		return -1
	case s.program == xdpProgram || s.program == genericProgram:
		return 2
	case slices.Contains(a.node.Upstream, s.ifindex):
		return 0
	default:
		return 1
	}
}

func (a *Attachment) attachFace(f Face, inherited []claim) error {
	dev, err := a.netlink.LinkByIndex(f.Ifindex)
	if err != nil {
		return fmt.Errorf("find interface %d: %w", f.Ifindex, err)
	}
	iface := Interface{Name: dev.Attrs().Name, Index: f.Ifindex}
	if !a.isOn(f.Ifindex) {
		if err := a.attachPrograms(dev, iface, inherited); err != nil {
			return err
		}
	}
	// The membership is a flag, not a count, so only the interface's owner may touch it.
	if f.Ethernet {
		if err := a.joinGroup(iface, inherited); err != nil {
			return fmt.Errorf("join NDN's multicast group on %s: %w", iface.Name, err)
		}
	}
	return nil
}

func (a *Attachment) attachPrograms(dev netlink.Link, iface Interface, inherited []claim) (err error) {
	if err = a.checkOwner(iface.Index, inherited); err == nil {
		err = a.marker(iface.Index)
	}
	if err == nil {
		err = a.attachXDP(dev, &iface)
	}
	if err != nil {
		return fmt.Errorf("attach to %s: %w", iface.Name, err)
	}
	for _, hook := range tcHooks {
		if a.node.Programs[hook.program] == nil {
			continue
		}
		if iface.TC, err = a.attachTC(iface.Index, hook, inherited); err != nil {
			return fmt.Errorf("attach %s to %s: %w", hook.program, iface.Name, err)
		}
	}
	// Of two nodes that start at once, at least one sees the other now.
	if err := a.checkOwner(iface.Index, inherited); err != nil {
		return fmt.Errorf("attach to %s: %w", iface.Name, err)
	}
	a.interfaces = append(a.interfaces, iface)
	return nil
}

func (a *Attachment) swapBack(done []swap) (err error) {
	for _, s := range done {
		old, loadErr := a.opts.State.Program(s.program)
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

func (a *Attachment) meta(description json.RawMessage) pin.Meta {
	interfaces, _ := json.Marshal(a.interfaces) // strings and numbers always encode
	return pin.Meta{Netns: a.netns, Interfaces: interfaces, Description: description, Handover: a.node.Handover}
}

// Publish declares the node ready, with a description for Open to return.
// It may be called again, and does nothing for a node with no State.
func (a *Attachment) Publish(description json.RawMessage) error {
	return a.opts.State.Publish(a.meta(description))
}

// SetHandover is for a node whose faces have changed. Other processes learn of it at the next Publish.
func (a *Attachment) SetHandover(h pin.Handover) { a.node.Handover = h }

// Interfaces says where the node is attached, and how.
func (a *Attachment) Interfaces() []Interface { return slices.Clone(a.interfaces) }

// Detach takes the node off its interfaces and out of the state directory, and
// closes the Attachment.
func (a *Attachment) Detach() (err error) {
	defer a.Close()
	err = a.opts.State.Withdraw()
	for _, c := range a.releaseOrder() {
		err = errors.Join(err, a.release(c))
	}
	return errors.Join(err, a.opts.State.Tidy())
}

// releaseOrder puts the liveness marker and XDP, whose kinds sort last, last: they show whether the rest is still there.
func (a *Attachment) releaseOrder() []claim {
	return slices.SortedFunc(maps.Keys(a.claims), func(x, y claim) int { return cmp.Compare(x.kind, y.kind) })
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
	for ifindex := range a.markers {
		a.closeMarker(ifindex)
	}
	if a.liveSocket != nil {
		a.liveSocket.Close()
		a.liveSocket = nil
	}
	if a.netlink != nil {
		a.netlink.Close()
		a.netlink = nil
	}
	if a.socket >= 0 {
		unix.Close(a.socket)
		a.socket = -1
	}
}
