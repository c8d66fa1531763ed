package attach

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/node/datapath"
)

// A node's queue is the veth pair in which Interests wait. bpf/tx/wait.h says how.
const (
	queueKind    = "wait" // which sorts after TC's kinds; see releaseOrder
	queuePrefix  = "ndnwait"
	queueClasses = 256
	queueRate    = 10_000_000 // bytes a second
	queueBurst   = 2000       // bytes, which make up for a late timer
	queueLength  = 4096       // packets in a class
	queueMTU     = 9216
)

// addQueue gives the node the earlier one's queue, or a new one.
func (a *Attachment) addQueue(inherited []claim) error {
	if a.node.Programs[datapath.ProgTcDequeue] == nil {
		return nil
	}
	for _, c := range inherited {
		// One that is not up may be half made, and is released with the rest.
		if near, err := a.queueOf(c); err == nil && near.Attrs().Flags&net.FlagUp != 0 {
			a.claims[c] = nil
			return a.useQueue(near)
		}
	}
	name := fmt.Sprintf("%s%06x", queuePrefix, rand.Uint32()>>8)
	near := &netlink.Veth{LinkAttrs: netlink.NewLinkAttrs(), PeerName: name + "b"}
	near.Name, near.MTU, near.TxQLen, near.NumTxQueues, near.NumRxQueues = name+"a", queueMTU, queueLength, 1, 1
	if err := a.netlink.LinkAdd(near); err != nil {
		return fmt.Errorf("add a veth pair: %w", err)
	}
	c := claim{queueKind, a.netns, near.Index}
	err := a.add(c, nil)
	if err == nil {
		err = a.shapeQueue(near)
	}
	if err == nil {
		err = a.useQueue(near)
	}
	if err != nil {
		a.fresh = slices.DeleteFunc(a.fresh, func(f claim) bool { return f == c })
		return errors.Join(err, a.release(c))
	}
	return nil
}

// queueOf returns the near end, unless that is gone.
func (a *Attachment) queueOf(c claim) (netlink.Link, error) {
	if c.kind != queueKind || c.netns != a.netns {
		return nil, unix.ENODEV
	}
	near, err := a.netlink.LinkByIndex(c.ifindex)
	if err == nil && !strings.HasPrefix(near.Attrs().Name, queuePrefix) {
		return nil, unix.ENODEV
	}
	return near, err
}

func (a *Attachment) shapeQueue(near netlink.Link) error {
	index, root := near.Attrs().Index, netlink.MakeHandle(1, 0)
	if err := a.netlink.QdiscAdd(netlink.NewHtb(netlink.QdiscAttrs{LinkIndex: index, Handle: root, Parent: netlink.HANDLE_ROOT})); err != nil {
		return fmt.Errorf("add an htb qdisc: %w", err)
	}
	for i := range uint16(queueClasses) {
		class := netlink.NewHtbClass(netlink.ClassAttrs{LinkIndex: index, Parent: root, Handle: netlink.MakeHandle(1, i+1)},
			netlink.HtbClassAttrs{Rate: 8 * queueRate, Buffer: queueBurst, Cbuffer: queueBurst, Quantum: queueMTU})
		if err := a.netlink.ClassAdd(class); err != nil {
			return fmt.Errorf("add an htb class: %w", err)
		}
	}
	return nil
}

// useQueue brings both ends up, with no address, ARP or multicast for the host's programs to take an interest in.
func (a *Attachment) useQueue(near netlink.Link) error {
	near, err := a.netlink.LinkByIndex(near.Attrs().Index)
	if err != nil {
		return err
	}
	far := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: near.Attrs().ParentIndex}}
	err = errors.Join(a.netlink.QdiscReplace(clsact(far.Index)), a.netlink.FilterReplace(&netlink.BpfFilter{
		FilterAttrs: netlink.FilterAttrs{LinkIndex: far.Index, Parent: netlink.HANDLE_MIN_INGRESS, Handle: 1, Priority: filterPriority, Protocol: unix.ETH_P_ALL},
		Fd:          a.node.Programs[datapath.ProgTcDequeue].FD(), Name: queuePrefix, DirectAction: true,
	}))
	for _, end := range []netlink.Link{far, near} {
		const noAddress = 1
		_ = a.netlink.LinkSetIP6AddrGenMode(end, noAddress) // fails only with no IPv6
		err = errors.Join(err, a.netlink.LinkSetARPOff(end), a.netlink.LinkSetMulticastOff(end), a.netlink.LinkSetUp(end))
	}
	if err != nil {
		return fmt.Errorf("set up %s: %w", near.Attrs().Name, err)
	}
	return a.node.Maps.Set(datapath.SETTING_WAIT_QUEUE, uint64(near.Attrs().Index))
}

func (a *Attachment) removeQueue(c claim) error {
	near, err := a.queueOf(c)
	if err != nil {
		return err
	}
	// The node has left its interfaces by now, so what still waits goes to the host.
	for range 30 {
		if qdiscs, _ := a.netlink.QdiscList(near); len(qdiscs) == 0 || qdiscs[0].Attrs().Statistics == nil || qdiscs[0].Attrs().Statistics.Queue.Qlen == 0 {
			break
		}
		time.Sleep(5 * time.Millisecond)
	}
	return a.netlink.LinkDel(near)
}
