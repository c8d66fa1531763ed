package doctor

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// device is what the kernel says of an interface.
type device struct {
	*netlink.LinkAttrs
	driver   string
	offloads map[string]bool // by the kernel's names; nil if unknown
	xdp      uint64          // features
	xdpKnown bool            // since Linux 6.3
	tagged   bool            // whether a VLAN device stands on it
	peer     *device         // of a veth, if it is in the same namespace
}

// XDP features, from linux/netdev.h.
const (
	xdpBasic       = 1 << 0
	xdpTakesFrames = 1 << 2
	xdpMultiBuffer = 1 << 5
)

func (d *device) isVeth() bool { return d.driver == "veth" }
func (d *device) hasXDP() bool { return d.Xdp != nil && d.Xdp.Attached }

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
	find := func(is func(*netlink.LinkAttrs) bool) *device {
		i := slices.IndexFunc(links, func(l netlink.Link) bool { return is(l.Attrs()) })
		if i < 0 {
			return nil
		}
		d := &device{LinkAttrs: links[i].Attrs(), driver: links[i].Type()}
		if driver, err := tool.DriverName(d.Name); err == nil {
			d.driver = driver
		}
		d.offloads, _ = tool.Features(d.Name) // the checks report nil
		d.xdp, d.xdpKnown = xdpFeatures(d.Index)
		d.tagged = slices.ContainsFunc(links, func(l netlink.Link) bool {
			return l.Type() == "vlan" && l.Attrs().NetNsID < 0 && l.Attrs().ParentIndex == d.Index
		})
		return d
	}
	d := find(func(l *netlink.LinkAttrs) bool { return l.Name == name || slices.Contains(l.AltNames, name) })
	if d != nil && d.isVeth() && d.NetNsID < 0 {
		d.peer = find(func(l *netlink.LinkAttrs) bool { return l.Index == d.ParentIndex })
	}
	return d, nil
}

func xdpFeatures(ifindex int) (features uint64, known bool) {
	const devGet, ifindexAttr, featuresAttr = 1, 1, 3
	family, err := netlink.GenlFamilyGet("netdev")
	if err != nil {
		return 0, false
	}
	request := nl.NewNetlinkRequest(int(family.ID), 0)
	request.AddRawData(append([]byte{devGet, 1, 0, 0}, nl.NewRtAttr(ifindexAttr, nl.Uint32Attr(uint32(ifindex))).Serialize()...))
	replies, err := request.Execute(unix.NETLINK_GENERIC, 0)
	if err != nil || len(replies) == 0 {
		return 0, false
	}
	attrs, err := nl.ParseRouteAttrAsMap(replies[0][nl.SizeofGenlmsg:])
	if err == nil {
		_, err = binary.Decode(attrs[featuresAttr].Value, binary.NativeEndian, &features)
	}
	return features, err == nil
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
