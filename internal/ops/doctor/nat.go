package doctor

import (
	"net"
	"os"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// translated looks for an NDN flow that comes to one of the front cache's
// addresses and that DNAT sends on to another host. What it may not read, it does not find.
func (t *target) translated(heard listeners) (from, to *net.UDPAddr, ok bool) {
	// Asking a kernel that tracks nothing would load its modules.
	if count, err := os.ReadFile("/proc/sys/net/netfilter/nf_conntrack_count"); err != nil || strings.TrimSpace(string(count)) == "0" {
		return nil, nil, false
	}
	ports, devices := t.tables.LocalPorts(), t.devices()
	addrs, _ := netlink.AddrList(nil, netlink.FAMILY_ALL)
	owner := func(ip net.IP) int {
		if i := slices.IndexFunc(addrs, func(a netlink.Addr) bool { return a.IP.Equal(ip) }); i >= 0 {
			return addrs[i].LinkIndex
		}
		return 0
	}
	for _, family := range []netlink.InetFamily{unix.AF_INET, unix.AF_INET6} {
		flows, _ := netlink.ConntrackTableList(netlink.ConntrackTable, family)
		for _, flow := range flows {
			in, back := flow.Forward, flow.Reverse
			// Beside a forwarder that does listen here, another that is published on some other port is no fault.
			isNDN := slices.Contains(ports, in.DstPort) || heard.at == nil && slices.Contains(ports, back.SrcPort)
			if in.Protocol == unix.IPPROTO_UDP && isNDN && slices.Contains(devices, owner(in.DstIP)) && owner(back.SrcIP) == 0 {
				return &net.UDPAddr{IP: in.DstIP, Port: int(in.DstPort)}, &net.UDPAddr{IP: back.SrcIP, Port: int(back.SrcPort)}, true
			}
		}
	}
	return nil, nil, false
}
