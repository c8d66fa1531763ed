package loader

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// A node's clsact filter is known by its handle, NDN's EtherType. Its name
// records whether the node also added the qdisc, a fact that must outlive a crash.
const (
	filterHandle        = 0x8624
	filterPriority      = 1
	filterName          = "utilcache"
	filterNameWithQdisc = "utilcache+clsact"
)

func (a *Attachment) attachTC(ifindex int, hook tcHook, inherited []claim) (Mode, error) {
	switch a.opts.TC {
	case "", TCX:
		err := a.attachTCX(ifindex, hook)
		if a.opts.TC == TCX || !errors.Is(err, ebpf.ErrNotSupported) {
			return TCX, err
		}
	case Clsact:
	default:
		return "", fmt.Errorf("%q is not a TC mode", a.opts.TC)
	}
	return Clsact, a.attachFilter(ifindex, hook, inherited)
}

func (a *Attachment) attachTCX(ifindex int, hook tcHook) error {
	c := claim{hookKind(hook.program, TCX), a.netns, ifindex}
	if adopted, err := a.adopt(c, hook.program); adopted || err != nil {
		return err
	}
	l, err := link.AttachTCX(link.TCXOptions{Interface: ifindex, Program: a.node.progs[hook.program], Attach: hook.tcx})
	if err != nil {
		return err
	}
	return a.add(c, l)
}

func (a *Attachment) attachFilter(ifindex int, hook tcHook, inherited []claim) error {
	c := claim{hookKind(hook.program, Clsact), a.netns, ifindex}
	name := filterName
	install := func(prog *ebpf.Program) error {
		return a.netlink.FilterReplace(&netlink.BpfFilter{
			FilterAttrs: netlink.FilterAttrs{
				LinkIndex: ifindex, Parent: hook.parent, Handle: filterHandle, Priority: filterPriority, Protocol: unix.ETH_P_ALL,
			},
			Fd: prog.FD(), Name: name, DirectAction: true,
		})
	}
	ours, _, err := a.filters(ifindex)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(ours, addedQdisc) {
		name = filterNameWithQdisc
	}
	if !slices.Contains(inherited, c) {
		if err := a.add(c, nil); err != nil {
			return err
		}
	} else if a.claims[c] = nil; slices.ContainsFunc(ours, func(f *netlink.BpfFilter) bool { return f.Parent == hook.parent }) {
		a.swaps = append(a.swaps, swap{ifindex, hook.program, install})
		return nil
	} else { // the record outlived its filter
		a.fresh = append(a.fresh, c)
	}

	if err := a.netlink.QdiscAdd(clsact(ifindex)); errors.Is(err, unix.EEXIST) {
		if hook.parent == netlink.HANDLE_MIN_EGRESS && a.hasIngressQdisc(ifindex) {
			return errors.New("its ingress qdisc has no egress hook; replace it with clsact, which takes the same filters")
		}
		return install(a.node.progs[hook.program])
	} else if err != nil {
		return fmt.Errorf("add clsact qdisc: %w", err)
	}
	name = filterNameWithQdisc
	if err := install(a.node.progs[hook.program]); err != nil {
		return errors.Join(err, a.netlink.QdiscDel(clsact(ifindex)))
	}
	return nil
}

// hasIngressQdisc reports an older qdisc in clsact's place. It would take an egress filter for an ingress one.
func (a *Attachment) hasIngressQdisc(ifindex int) bool {
	qdiscs, _ := a.netlink.QdiscList(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: ifindex}})
	return slices.ContainsFunc(qdiscs, func(q netlink.Qdisc) bool { return q.Type() == "ingress" })
}

// removeFilter also removes the qdisc, if a node added it and nobody else uses it.
func (a *Attachment) removeFilter(c claim) error {
	ours, total, err := a.filters(c.ifindex)
	if err != nil {
		return err
	}
	for _, hook := range tcHooks {
		for _, f := range ours {
			switch {
			case hookKind(hook.program, Clsact) != c.kind || f.Parent != hook.parent:
			case total == 1 && addedQdisc(f):
				return a.netlink.QdiscDel(clsact(c.ifindex))
			default:
				return a.netlink.FilterDel(f)
			}
		}
	}
	return nil
}

// filters returns a node's filters on an interface, and counts everybody's.
func (a *Attachment) filters(ifindex int) (ours []*netlink.BpfFilter, total int, err error) {
	for _, hook := range tcHooks {
		all, err := a.netlink.FilterList(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: ifindex}}, hook.parent)
		if err != nil {
			return nil, 0, fmt.Errorf("list filters: %w", err)
		}
		total += len(all)
		for _, f := range all {
			if f, ok := f.(*netlink.BpfFilter); ok && f.Handle == filterHandle && f.Priority == filterPriority {
				ours = append(ours, f)
			}
		}
	}
	return ours, total, nil
}

func addedQdisc(f *netlink.BpfFilter) bool { return f.Name == filterNameWithQdisc }

func clsact(ifindex int) netlink.Qdisc {
	return &netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{
		LinkIndex: ifindex, Handle: netlink.MakeHandle(0xffff, 0), Parent: netlink.HANDLE_CLSACT,
	}}
}
