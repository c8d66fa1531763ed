package attach

import (
	"errors"
	"fmt"
	"slices"
	"strings"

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
	if adopted, err := a.adopt(c, hook.program); err != nil {
		return err
	} else if !adopted {
		// A program before the node's could end the chain. The node's lets it go on.
		l, err := link.AttachTCX(link.TCXOptions{Interface: ifindex, Program: a.node.Programs[hook.program], Attach: hook.tcx, Anchor: link.Head()})
		if err != nil {
			return err
		}
		if err := a.add(c, l); err != nil {
			return err
		}
	}
	return a.updateMarks(ifindex)
}

// lacksTCX knows the answer to a query before Linux 6.6.
func lacksTCX(err error) bool {
	return errors.Is(err, unix.EINVAL) || errors.Is(err, ebpf.ErrNotSupported)
}

func (a *Attachment) attachFilter(ifindex int, hook tcHook, inherited []claim) error {
	c := claim{hookKind(hook.program, Clsact), a.netns, ifindex}
	suffix, err := a.filterSuffix()
	if err != nil {
		return err
	}
	name, put := filterName, a.netlink.FilterAdd
	install := func(prog *ebpf.Program) error {
		err := put(&netlink.BpfFilter{
			FilterAttrs: netlink.FilterAttrs{
				LinkIndex: ifindex, Parent: hook.parent, Handle: filterHandle, Priority: filterPriority, Protocol: unix.ETH_P_ALL,
			},
			Fd: prog.FD(), Name: name + suffix, DirectAction: true,
		})
		if errors.Is(err, unix.EEXIST) { // another node was faster, and its filter is not this one's to remove
			a.fresh = slices.DeleteFunc(a.fresh, func(f claim) bool { return f == c })
			return errors.Join(errOwned, a.forget(c))
		} else if errors.Is(err, unix.ENOENT) {
			return fmt.Errorf("the kernel has no cls_bpf module (CONFIG_NET_CLS_BPF): %w", err)
		}
		return err
	}
	ours, _, err := a.filters(ifindex)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(ours, addedQdisc) {
		name = filterNameWithQdisc
	}
	present := slices.ContainsFunc(ours, func(f *netlink.BpfFilter) bool { return f.Parent == hook.parent })
	if present {
		put = a.netlink.FilterReplace
	}
	if !slices.Contains(inherited, c) {
		if err := a.add(c, nil); err != nil {
			return err
		}
	} else if a.claims[c] = nil; present {
		a.swaps = append(a.swaps, swap{ifindex, hook.program, install})
		return nil
	} else { // the record outlived its filter
		a.fresh = append(a.fresh, c)
	}

	if err := a.netlink.QdiscAdd(clsact(ifindex)); errors.Is(err, unix.EEXIST) {
		if hook.parent == netlink.HANDLE_MIN_EGRESS && a.hasIngressQdisc(ifindex) {
			return errors.New("its ingress qdisc has no egress hook; replace it with clsact, which takes the same filters")
		}
		return install(a.node.Programs[hook.program])
	} else if errors.Is(err, unix.ENOENT) {
		return fmt.Errorf("the kernel has no sch_ingress module (CONFIG_NET_SCH_INGRESS), which gives the clsact qdisc: %w", err)
	} else if err != nil {
		return fmt.Errorf("add clsact qdisc: %w", err)
	}
	name = filterNameWithQdisc
	if err = install(a.node.Programs[hook.program]); err != nil && !errors.Is(err, errOwned) {
		return errors.Join(err, a.netlink.QdiscDel(clsact(ifindex)))
	}
	return err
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

func addedQdisc(f *netlink.BpfFilter) bool { return strings.HasPrefix(f.Name, filterNameWithQdisc) }

func clsact(ifindex int) netlink.Qdisc {
	return &netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{
		LinkIndex: ifindex, Handle: netlink.MakeHandle(0xffff, 0), Parent: netlink.HANDLE_CLSACT,
	}}
}
