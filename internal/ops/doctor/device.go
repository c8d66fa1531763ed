package doctor

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"

	"github.com/utilcache/utilcache/internal/base/netdev"
)

// device is what the kernel says of an interface.
type device struct {
	*netlink.LinkAttrs
	kind     string // the type of link
	driver   string
	nic      netdev.Driver
	offloads map[string]bool // by the kernel's names; nil if unknown
	xdp      uint64          // features
	xdpKnown bool            // since Linux 6.3
	vlans    []int           // the VLAN devices that stand on it
	master   *device         // its bridge or bond
	peer     *device         // of a veth, if it is in the same namespace
}

func (d *device) isVeth() bool { return d.driver == "veth" }
func (d *device) hasXDP() bool { return d.Xdp != nil && d.Xdp.Attached }

// stack is the interface, its VLAN devices, and its bridge or bond: all by which the host uses it.
func (d *device) stack() []int {
	if d.master != nil {
		return append([]int{d.Index, d.MasterIndex}, d.vlans...)
	}
	return append([]int{d.Index}, d.vlans...)
}

// survey describes the interface with a name, and returns nil if there is none.
func survey(name string) (*device, error) {
	links, err := netlink.LinkList()
	if err != nil {
		return nil, fmt.Errorf("list interfaces: %w", err)
	}
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return nil, fmt.Errorf("open a socket for ethtool: %w", err)
	}
	defer tool.Close()
	xdp, _ := netdev.Open() // the checks report features that are not known
	defer xdp.Close()
	find := func(is func(*netlink.LinkAttrs) bool) *device {
		i := slices.IndexFunc(links, func(l netlink.Link) bool { return is(l.Attrs()) })
		if i < 0 {
			return nil
		}
		d := &device{LinkAttrs: links[i].Attrs(), kind: links[i].Type()}
		d.offloads, _ = tool.Features(d.Name) // the checks report nil
		d.xdp, d.xdpKnown = xdp.Features(d.Index)
		d.nic = netdev.ReadDriver(tool, d.LinkAttrs, d.xdp)
		d.driver = cmp.Or(d.nic.Name, d.kind)
		for _, l := range links {
			if l.Type() == "vlan" && l.Attrs().NetNsID < 0 && l.Attrs().ParentIndex == d.Index {
				d.vlans = append(d.vlans, l.Attrs().Index)
			}
		}
		return d
	}
	d := find(func(l *netlink.LinkAttrs) bool { return l.Name == name || slices.Contains(l.AltNames, name) })
	if d != nil && d.isVeth() && d.NetNsID < 0 {
		d.peer = find(func(l *netlink.LinkAttrs) bool { return l.Index == d.ParentIndex })
	}
	if d != nil && d.MasterIndex != 0 {
		d.master = find(func(l *netlink.LinkAttrs) bool { return l.Index == d.MasterIndex })
	}
	return d, nil
}

// program describes the attached XDP program. Its name takes CAP_SYS_ADMIN.
func (d *device) program() string {
	name := ""
	if program, err := ebpf.NewProgramFromID(ebpf.ProgramID(d.Xdp.ProgId)); err == nil {
		defer program.Close()
		if info, err := program.Info(); err == nil {
			name = fmt.Sprintf(" %q", info.Name)
		}
	}
	return fmt.Sprintf("the XDP program%s with id %d", name, d.Xdp.ProgId)
}
