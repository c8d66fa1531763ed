package loader

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

var xdpModes = map[Mode]struct {
	program string
	flags   link.XDPAttachFlags
}{
	Native:  {xdpProgram, link.XDPDriverMode},
	Generic: {genericProgram, link.XDPGenericMode},
}

const genericProgram = "xdp_generic"

// loadGeneric adds a copy of the XDP program that takes frames in one buffer.
// For a program that takes several, generic XDP copies the skb and loses its
// mac_len (seen on Linux 6.18), so that TC finds no Ethernet header.
func (n *Node) loadGeneric() error {
	if n.progs[genericProgram] != nil {
		return nil
	}
	object, err := parsedSpec()
	if err != nil {
		return err
	}
	spec := object.Programs[xdpProgram].Copy()
	spec.Flags &^= unix.BPF_F_XDP_HAS_FRAGS
	for name, m := range n.maps {
		if err := spec.Instructions.AssociateMap(name, m); err != nil && !errors.Is(err, asm.ErrUnreferencedSymbol) {
			return err
		}
	}
	prog, err := ebpf.NewProgram(spec)
	if err != nil {
		return fmt.Errorf("load the generic XDP program: %w", err)
	}
	n.progs[genericProgram] = prog
	return nil
}

func (a *Attachment) attachXDP(dev *netlink.LinkAttrs) (Mode, error) {
	modes := []Mode{Native, Generic}
	for _, mode := range modes {
		adopted, err := a.adopt(claim{hookKind(xdpProgram, mode), a.netns, dev.Index}, xdpModes[mode].program)
		switch {
		case err != nil:
			return "", err
		case adopted && a.opts.XDP != "" && a.opts.XDP != mode:
			return "", fmt.Errorf("the node there runs %s XDP, which cannot become %s while it serves; stop that node first", mode, a.opts.XDP)
		case adopted && mode == Generic:
			return mode, a.node.loadGeneric()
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
		how, ok := xdpModes[mode]
		if !ok {
			return "", fmt.Errorf("%q is not an XDP mode", mode)
		}
		if mode == Generic {
			if err := a.node.loadGeneric(); err != nil {
				return "", err
			}
		}
		// A link never displaces a program, even one that came after the check above.
		l, err := link.AttachXDP(link.XDPOptions{Program: a.node.progs[how.program], Interface: dev.Index, Flags: how.flags})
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
