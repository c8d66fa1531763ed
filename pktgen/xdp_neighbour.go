package pktgen

import (
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"
)

// nextHop has the kernel find the station that takes packets for remote.
func nextHop(dev *net.Interface, remote netip.Addr) (mac [6]byte, err error) {
	hop := net.IP(remote.AsSlice())
	routes, err := netlink.RouteGetWithOptions(hop, &netlink.RouteGetOptions{OifIndex: dev.Index})
	if err != nil {
		return mac, fmt.Errorf("route to %v: %w", remote, err)
	}
	if len(routes) > 0 && routes[0].Gw != nil {
		hop = routes[0].Gw
	}
	for try := range 300 {
		known, _ := netlink.NeighList(dev.Index, netlink.FAMILY_ALL) // an interrupted dump is tried again
		for _, n := range known {
			if n.IP.Equal(hop) && len(n.HardwareAddr) == len(mac) {
				return [6]byte(n.HardwareAddr), nil
			}
		}
		if try == 0 {
			if err := netlink.NeighSet(&netlink.Neigh{LinkIndex: dev.Index, IP: hop, Flags: netlink.NTF_USE}); err != nil {
				return mac, fmt.Errorf("resolve %v: %w", hop, err)
			}
		}
		time.Sleep(10 * time.Millisecond)
	}
	return mac, fmt.Errorf("%v does not answer ARP or neighbour discovery", hop)
}
