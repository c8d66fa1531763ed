package agent

import (
	"errors"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/loader"
)

var reachNames = []string{
	loader.ReachNone: "none", loader.ReachGeneric: "generic", loader.ReachTX: "tx", loader.ReachRedirect: "redirect",
}

// reach works out which XDP frames really leave by an interface. In doubt it
// claims less: that costs a trip through TC, where a wrong claim loses packets.
func reach(mode loader.Mode, override, linkType string, takesRedirects bool) loader.XDPReach {
	switch {
	case mode == "" || override == reachNames[loader.ReachNone]:
		return loader.ReachNone
	case mode == loader.Generic:
		return loader.ReachGeneric
	case override != "":
		return loader.XDPReach(slices.Index(reachNames, override))
	case takesRedirects:
		return loader.ReachRedirect
	case linkType == "veth":
		// A veth takes redirects exactly when its peer has GRO or native XDP,
		// and XDP_TX needs the same. Before Linux 6.3 there is no telling.
		return loader.ReachNone
	default:
		return loader.ReachTX
	}
}

// From linux/netdev.h.
const (
	netdevCmdDevGet       = 1
	netdevAttrIfindex     = 1
	netdevAttrXDPFeatures = 3
	netdevXDPActNDOXmit   = 1 << 2
)

// netdev is the generic netlink family that reports interfaces' XDP features.
type netdev struct {
	socket *nl.SocketHandle
	family int
	group  int // announces changes, such as a veth's peer turning GRO off
}

// openNetdev returns nil if the kernel lacks the family.
func openNetdev() (*netdev, error) {
	family, err := netlink.GenlFamilyGet("netdev")
	if errors.Is(err, unix.ENOENT) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(family.Groups, func(g netlink.GenlMulticastGroup) bool { return g.Name == "mgmt" })
	if i < 0 {
		return nil, nil
	}
	socket, err := nl.GetNetlinkSocketAt(netns.None(), netns.None(), unix.NETLINK_GENERIC)
	if err != nil {
		return nil, err
	}
	return &netdev{&nl.SocketHandle{Socket: socket}, int(family.ID), int(family.Groups[i].ID)}, nil
}

// takesRedirects is true only if the kernel says that the interface sends
// frames redirected from another's native XDP.
func (d *netdev) takesRedirects(ifindex int) bool {
	if d == nil {
		return false
	}
	request := nl.NewNetlinkRequest(d.family, 0)
	request.Sockets = map[int]*nl.SocketHandle{unix.NETLINK_GENERIC: d.socket}
	request.AddRawData([]byte{netdevCmdDevGet, 1, 0, 0}) // struct genlmsghdr, version 1
	request.AddRawData(nl.NewRtAttr(netdevAttrIfindex, nl.Uint32Attr(uint32(ifindex))).Serialize())
	replies, err := request.Execute(unix.NETLINK_GENERIC, 0)
	if err != nil || len(replies) != 1 {
		return false
	}
	attrs, err := nl.ParseRouteAttrAsMap(replies[0][nl.SizeofGenlmsg:])
	features := attrs[netdevAttrXDPFeatures].Value
	return err == nil && len(features) == 8 && nl.NativeEndian().Uint64(features)&netdevXDPActNDOXmit != 0
}
