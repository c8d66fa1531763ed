package agent

import (
	"errors"
	"fmt"
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// vlanDevices lists the 802.1Q devices by the index of the interface below, and then by tag.
func (h *host) vlanDevices() (map[int]map[uint16]int, error) {
	links, err := h.LinkList()
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return nil, fmt.Errorf("list interfaces: %w", err)
	}
	devices := map[int]map[uint16]int{}
	for _, link := range links {
		// With a NetNsID, the parent's index is one of another namespace.
		if v, ok := link.(*netlink.Vlan); ok && v.NetNsID < 0 && v.VlanProtocol != netlink.VLAN_PROTOCOL_8021AD {
			if devices[v.ParentIndex] == nil {
				devices[v.ParentIndex] = map[uint16]int{}
			}
			devices[v.ParentIndex][uint16(v.VlanId)] = v.Index
		}
	}
	return devices, nil
}

const ethFlagRxVLAN = 1 << 8 // from linux/ethtool.h

// stripsTags reports whether rx-vlan-offload is on, or may be.
func (h *host) stripsTags(name string) bool {
	flags, err := h.ethtool(name, unix.ETHTOOL_GFLAGS, 0)
	return err != nil || flags&ethFlagRxVLAN != 0
}

// ethtool runs a command that takes a struct ethtool_value.
func (h *host) ethtool(name string, cmd, data uint32) (uint32, error) {
	value := struct{ cmd, data uint32 }{cmd, data}
	request := struct { // struct ifreq, with ifr_data
		name [unix.IFNAMSIZ]byte
		data unsafe.Pointer
		_    [24 - unix.SizeofPtr]byte
	}{data: unsafe.Pointer(&value)}
	copy(request.name[:], name)
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(h.control), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request))); errno != 0 {
		return 0, errno
	}
	return value.data, nil
}
