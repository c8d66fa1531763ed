package agent

import "github.com/vishvananda/netlink"

// vlanDevices lists the 802.1Q devices by the index of the interface below, and then by tag.
func vlanDevices(links []netlink.Link) map[int]map[uint16]int {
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
	return devices
}

// bridgePorts lists the interfaces that may carry any VLAN, with no device to show for it.
func bridgePorts(links []netlink.Link) map[int]bool {
	bridges, ports := map[int]bool{}, map[int]bool{}
	for _, link := range links {
		bridges[link.Attrs().Index] = link.Type() == "bridge"
	}
	for _, link := range links {
		ports[link.Attrs().Index] = bridges[link.Attrs().MasterIndex]
	}
	return ports
}

// stripsTags reports whether rx-vlan-offload is on, or may be.
func (h *host) stripsTags(name string) bool {
	features, err := h.ethtool.Features(name)
	on, known := features["rx-vlan-hw-parse"]
	return err != nil || !known || on
}
