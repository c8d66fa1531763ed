package attach

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/netdev"
	"github.com/utilcache/utilcache/internal/node/datapath"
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
func (n Node) loadGeneric() error {
	if n.Programs[genericProgram] != nil {
		return nil
	}
	object, err := datapath.Spec()
	if err != nil {
		return err
	}
	object = object.Copy()
	if err := n.Own.Link(object); err != nil {
		return err
	}
	spec := object.Programs[xdpProgram]
	spec.Flags &^= unix.BPF_F_XDP_HAS_FRAGS
	prog, err := n.Maps.LoadProgram(spec)
	if err != nil {
		return fmt.Errorf("load the generic XDP program: %w", err)
	}
	n.Programs[genericProgram] = prog
	return nil
}

// attachXDP sets iface.XDP. An earlier node's link that it does not adopt is released with that node.
func (a *Attachment) attachXDP(dev netlink.Link, iface *Interface) error {
	iface.XDP = a.opts.XDP
	if a.opts.XDP == Off {
		return nil
	}
	driver, err := a.driverOf(dev.Attrs())
	if err != nil {
		return err
	}
	switch a.opts.XDP {
	case Native, Generic:
		if err := a.attachXDPAs(a.opts.XDP, dev.Attrs(), driver); errors.As(err, new(xdpRefusedError)) {
			return fmt.Errorf("%w; to run at TC alone, set datapath.xdp or --xdp to off", err)
		} else if err != nil {
			return err
		}
		return nil
	case "":
	default:
		return fmt.Errorf("%q is not an XDP mode", a.opts.XDP)
	}
	if iface.XDP, iface.WhyNoXDP = Off, netdev.WhyNoXDP(dev.Type()); iface.WhyNoXDP != "" {
		return nil
	}
	if iface.WhyNoXDP, _ = driver.WhyNoHeaders(); iface.WhyNoXDP != "" {
		return nil
	}
	err = a.attachXDPAs(Native, dev.Attrs(), driver)
	if errors.As(err, new(xdpRefusedError)) {
		iface.WhyNoXDP = err.Error()
		return nil
	}
	iface.XDP = Native
	return err
}

func (a *Attachment) driverOf(dev *netlink.LinkAttrs) (netdev.Driver, error) {
	if a.opts.driver != nil {
		return *a.opts.driver, nil
	}
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return netdev.Driver{}, fmt.Errorf("open a socket for ethtool: %w", err)
	}
	defer tool.Close()
	client, _ := netdev.Open() // the features serve only to explain a refusal
	defer client.Close()
	features, _ := client.Features(dev.Index)
	return netdev.ReadDriver(tool, dev, features), nil
}

// xdpRefusedError is an interface's, and leaves it as it was.
type xdpRefusedError struct{ error }

func (r xdpRefusedError) Unwrap() error { return r.error }

func (a *Attachment) attachXDPAs(mode Mode, dev *netlink.LinkAttrs, driver netdev.Driver) error {
	how, c := xdpModes[mode], claim{hookKind(xdpProgram, mode), a.netns, dev.Index}
	if mode == Generic {
		if err := a.node.loadGeneric(); err != nil {
			return err
		}
	}
	// A node with no State is never replaced.
	dispatched := mode == Native && driver.ResetsOnSwap() && a.opts.State != nil
	if adopted, err := a.adopt(c, how.program); adopted || err != nil {
		if adopted && dispatched {
			a.swaps[len(a.swaps)-1].to = func(prog *ebpf.Program) error { return a.dispatch(c, prog, a.claims[c].Update) }
		}
		return err
	}
	if dev.Xdp != nil && dev.Xdp.Attached {
		for other := range xdpModes {
			if a.linkID(claim{hookKind(xdpProgram, other), a.netns, dev.Index}) != 0 {
				return xdpRefusedError{fmt.Errorf("the node there runs %s XDP, which cannot become %s while it serves; stop that node first", other, mode)}
			}
		}
		return xdpRefusedError{fmt.Errorf("it already runs %s, which utilcache will not replace", describeXDP(dev.Xdp.ProgId))}
	}
	install := func(prog *ebpf.Program) error {
		// A link never displaces a program, even one that came after the check above.
		l, err := link.AttachXDP(link.XDPOptions{Program: prog, Interface: dev.Index, Flags: how.flags})
		switch why, fix := driver.WhyRefused(); {
		case err == nil:
			return a.add(c, l)
		case errors.Is(err, unix.EMFILE) || errors.Is(err, unix.ENFILE): // no fault of the interface's, nor a reason to do without XDP
			return fmt.Errorf("attach %s XDP: %w", mode, err)
		case mode == Native && why != "":
			return xdpRefusedError{fmt.Errorf("%s (%s): %w", why, fix, err)}
		default:
			return xdpRefusedError{fmt.Errorf("its driver refuses %s XDP, at MTU %d: %w", mode, dev.MTU, err)}
		}
	}
	if dispatched {
		return a.dispatch(c, a.node.Programs[how.program], install)
	}
	return install(a.node.Programs[how.program])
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
