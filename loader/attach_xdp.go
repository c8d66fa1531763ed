package loader

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
)

var xdpFlags = map[Mode]link.XDPAttachFlags{Native: link.XDPDriverMode, Generic: link.XDPGenericMode}

func (a *Attachment) attachXDP(dev *netlink.LinkAttrs) (Mode, error) {
	modes := []Mode{Native, Generic}
	for _, mode := range modes {
		adopted, err := a.adopt(claim{hookKind(xdpProgram, mode), a.netns, dev.Index}, xdpProgram)
		switch {
		case err != nil:
			return "", err
		case adopted && a.opts.XDP != "" && a.opts.XDP != mode:
			return "", fmt.Errorf("the node there runs %s XDP, which cannot become %s while it serves; stop that node first", mode, a.opts.XDP)
		case adopted:
			return mode, nil
		}
	}
	if dev.Xdp != nil && dev.Xdp.Attached {
		return "", fmt.Errorf("it already runs %s, which utilcache will not replace; stop its owner or use another interface", describeXDP(dev.Xdp.ProgId))
	}

	if a.opts.XDP != "" {
		modes = []Mode{a.opts.XDP}
	}
	var refusals error
	for _, mode := range modes {
		flags, ok := xdpFlags[mode]
		if !ok {
			return "", fmt.Errorf("%q is not an XDP mode", mode)
		}
		// A link never displaces a program, even one that came after the check above.
		l, err := link.AttachXDP(link.XDPOptions{Program: a.node.progs[xdpProgram], Interface: dev.Index, Flags: flags})
		if err == nil {
			return mode, a.add(claim{hookKind(xdpProgram, mode), a.netns, dev.Index}, l)
		}
		refusals = errors.Join(refusals, fmt.Errorf("%s XDP, at MTU %d: %w", mode, dev.MTU, err))
	}
	return "", refusals
}

// describeXDP names a program as far as it can: the look-up takes CAP_SYS_ADMIN.
func describeXDP(id uint32) string {
	if id == 0 {
		return "several XDP programs"
	}
	if prog, err := ebpf.NewProgramFromID(ebpf.ProgramID(id)); err == nil {
		defer prog.Close()
		if info, err := prog.Info(); err == nil && info.Name != "" {
			return fmt.Sprintf("the XDP program %q (id %d)", info.Name, id)
		}
	}
	return fmt.Sprintf("the XDP program with id %d", id)
}
