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

// stripsTags reports whether rx-vlan-offload is on, or may be.
func (h *host) stripsTags(name string) bool {
	features, err := h.ethtool.Features(name)
	on, known := features["rx-vlan-hw-parse"]
	return err != nil || !known || on
}
