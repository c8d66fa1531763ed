package agent

import (
	"slices"

	"github.com/vishvananda/netlink"
)

// virtualDrivers look like hardware, but may bring frames straight from another guest or the hypervisor.
var virtualDrivers = []string{"virtio_net", "vif", "xen-netfront", "hv_netvsc", "vmxnet3", "ibmveth"}

// isWired reports whether all of a link's frames come off a wire. In doubt they
// do not, since the other mistake would refuse every datagram of a local sender.
func isWired(link netlink.Link, links []netlink.Link, driver func(name string) (string, error)) bool {
	attrs := link.Attrs()
	switch link.Type() {
	case "device":
		name, err := driver(attrs.Name)
		return err == nil && !slices.Contains(virtualDrivers, name)
	case "bond", "vlan":
		lower := slices.DeleteFunc(slices.Clone(links), func(l netlink.Link) bool {
			return l.Attrs().MasterIndex != attrs.Index && (l.Attrs().Index != attrs.ParentIndex || attrs.NetNsID >= 0)
		})
		return len(lower) > 0 && !slices.ContainsFunc(lower, func(l netlink.Link) bool { return !isWired(l, links, driver) })
	default:
		return false
	}
}
