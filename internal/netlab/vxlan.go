package netlab

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// VXLAN makes one end of a link to another machine. The interface is born in the end's
// namespace and ends with it; only its UDP socket is in the caller's, whose routes it follows.
func VXLAN(e End, remote netip.AddrPort, vni, mtu int) (*Interface, error) {
	// Older kernels want the name to be free in the caller's namespace too.
	link := &netlink.Vxlan{LinkAttrs: netlink.NewLinkAttrs(), VxlanId: vni, Group: remote.Addr().AsSlice(), Port: int(remote.Port()), UDPCSum: true}
	link.Name, link.MTU, link.Namespace = "ucvx"+strconv.Itoa(vni), mtu, netlink.NsFd(e.Namespace.fd)
	link.HardwareAddr = e.MAC
	if err := netlink.LinkAdd(link); errors.Is(err, unix.EOPNOTSUPP) {
		return nil, fmt.Errorf("the kernel has no VXLAN: %w", err)
	} else if err != nil {
		return nil, fmt.Errorf("create a VXLAN interface: %w", err)
	}
	made, err := e.Namespace.netlink.LinkByName(link.Name)
	if err != nil {
		return nil, err
	}
	if err = e.Namespace.netlink.LinkSetName(made, e.Name); err == nil {
		err = e.configure()
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("start VXLAN on UDP port %d: %w", remote.Port(), err), e.Namespace.netlink.LinkDel(made))
	}
	return &Interface{Namespace: e.Namespace, Name: e.Name, Index: made.Attrs().Index, MAC: made.Attrs().HardwareAddr, MTU: mtu}, nil
}

// ReceiveOn steers all that an interface receives to one CPU, by RPS.
func (i *Interface) ReceiveOn(cpu int) error {
	return i.Namespace.Do(func() error {
		sysfs, err := newFS("sysfs")
		if err != nil {
			return err
		}
		defer sysfs.Close()
		mask := fmt.Sprintf("%x%s", 1<<(cpu%32), strings.Repeat(",00000000", cpu/32))
		return os.WriteFile(sysfs.Path()+"/class/net/"+i.Name+"/queues/rx-0/rps_cpus", []byte(mask), 0)
	})
}
