package attach

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
)

// repair puts back whatever another tool has removed from an interface, or pushed from the head of its hook.
func (a *Attachment) repair(iface *Interface) (err error) {
	before := iface.Repairs
	for _, hook := range tcHooks {
		if a.node.Programs[hook.program] != nil {
			err = errors.Join(err, a.repairTC(iface, hook))
		}
	}
	if iface.XDP != Off {
		err = errors.Join(err, a.repairXDP(iface))
	}
	iface.Repairs = min(iface.Repairs, before+1) // a deleted qdisc is one fault, though it takes both filters
	if err != nil {
		return fmt.Errorf("repair %s: %w", iface.Name, err)
	}
	return nil
}

func (i *Interface) repaired(program, fault string) {
	i.Repairs++
	i.LastRepair = program + " " + fault
}

const (
	wasRemoved   = "was removed"
	wasDisplaced = "was behind another program"
)

func (a *Attachment) repairTC(iface *Interface, hook tcHook) error {
	c := claim{hookKind(hook.program, iface.TC), a.netns, iface.Index}
	position, err := a.position(c, hook)
	if err != nil {
		return err
	}
	if position == 0 {
		if c.kind == hookKind(tcProgram, TCX) {
			return a.updateMarks(iface.Index)
		}
		return nil
	}
	if err := a.checkOwner(iface.Index, nil); err != nil {
		return err
	}
	// Neither hook can move a program, or hold it twice.
	if _, held := a.claims[c]; held {
		if err := a.release(c); err != nil {
			return err
		}
	}
	if iface.TC == TCX {
		err = a.attachTCX(iface.Index, hook)
	} else {
		err = a.attachFilter(iface.Index, hook, nil)
	}
	if err != nil {
		return err
	}
	if position < 0 {
		iface.repaired(hook.program, wasRemoved)
	} else {
		iface.repaired(hook.program, wasDisplaced)
	}
	return nil
}

// position counts the programs that run before the node's at a hook. It is -1 if the node's is not there.
func (a *Attachment) position(c claim, hook tcHook) (int, error) {
	if c.hasLink() {
		chain, err := tcxChain(c.ifindex, hook.tcx)
		own := a.linkID(c)
		return slices.IndexFunc(chain, func(id link.ID) bool { return id != 0 && id == own }), err
	}
	info, err := a.node.Programs[hook.program].Info()
	if err != nil {
		return 0, err
	}
	own, _ := info.ID()
	filters, err := a.netlink.FilterList(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: c.ifindex}}, hook.parent)
	if err != nil {
		return 0, fmt.Errorf("list filters: %w", err)
	}
	isOurs := func(f netlink.Filter) bool {
		bpf, ok := f.(*netlink.BpfFilter)
		return ok && bpf.Id == int(own)
	}
	// Other chains run only when a filter sends a packet there.
	filters = slices.DeleteFunc(filters, func(f netlink.Filter) bool { return f.Attrs().Chain != nil && *f.Attrs().Chain != 0 })
	at := slices.IndexFunc(filters, isOurs)
	if at < 0 && slices.ContainsFunc(filters, func(f netlink.Filter) bool {
		bpf, ok := f.(*netlink.BpfFilter)
		return ok && bpf.Handle == filterHandle && hasOwner(bpf)
	}) {
		return 0, errOwned // it came while the node's filter was gone
	}
	return at, nil
}

// repairXDP leaves the interface to TC if XDP cannot be had again.
func (a *Attachment) repairXDP(iface *Interface) error {
	c := claim{hookKind(xdpProgram, iface.XDP), a.netns, iface.Index}
	if live, err := linkIsLive(a.claims[c]); live || err != nil {
		return err
	}
	dev, err := a.netlink.LinkByIndex(iface.Index)
	if err != nil {
		return err
	}
	iface.XDP = Off
	iface.repaired(xdpProgram, wasRemoved)
	if err := a.release(c); err != nil {
		return err
	}
	if err := a.attachXDP(dev, iface); err != nil {
		iface.XDP, iface.WhyNoXDP = Off, err.Error()
	}
	return nil
}

// inheritRepairs carries the counts over from the node in the state directory.
func (a *Attachment) inheritRepairs() {
	if a.opts.State == nil {
		return
	}
	earlier, err := a.opts.State.ReadMeta()
	if err != nil || earlier.Netns != a.netns {
		return
	}
	for _, old := range interfacesIn(earlier) {
		if i := slices.IndexFunc(a.interfaces, func(i Interface) bool { return i.Index == old.Index }); i >= 0 {
			a.interfaces[i].Repairs, a.interfaces[i].LastRepair = old.Repairs, old.LastRepair
		}
	}
}
