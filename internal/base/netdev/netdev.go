// Package netdev asks the kernel what an interface can do with XDP, and how much it queues.
package netdev

import (
	"errors"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// XDP features, from linux/netdev.h.
const (
	Native         = 1 << 0
	Redirects      = 1 << 1 // its native XDP can send frames to another interface
	TakesRedirects = 1 << 2 // it sends frames from another interface's native XDP
	MultiBuffer    = 1 << 5
)

// MarkPrefix and the ID of a node's tcx link make an alternative name of its interface.
const MarkPrefix = "utilcache-link-"

// WhyNoXDP says why a type of link gets no XDP by default, or nothing if it may.
func WhyNoXDP(linkType string) string {
	switch linkType {
	case "veth":
		return "on a veth, XDP slows all other traffic"
	case "bond":
		return "under a bond, XDP sees the slaves and can answer nothing"
	default:
		return ""
	}
}

// Client stays in the network namespace where it was opened. A nil one knows of no features.
type Client struct {
	Group  int // the generic netlink group that announces changes, such as a veth's peer turning GRO off
	family int
	socket *nl.SocketHandle
}

// Open returns nil before Linux 6.3, which lacks the netlink family.
func Open() (*Client, error) {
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
	return &Client{int(family.Groups[i].ID), int(family.ID), &nl.SocketHandle{Socket: socket}}, nil
}

// Features returns an interface's XDP features, or none if the kernel does not say.
func (c *Client) Features(ifindex int) (features uint64, known bool) {
	const cmdDevGet, attrIfindex, attrFeatures = 1, 1, 3
	if c == nil {
		return 0, false
	}
	request := nl.NewNetlinkRequest(c.family, 0)
	request.Sockets = map[int]*nl.SocketHandle{unix.NETLINK_GENERIC: c.socket}
	request.AddRawData([]byte{cmdDevGet, 1, 0, 0}) // struct genlmsghdr, version 1
	request.AddRawData(nl.NewRtAttr(attrIfindex, nl.Uint32Attr(uint32(ifindex))).Serialize())
	replies, err := request.Execute(unix.NETLINK_GENERIC, 0)
	if err != nil || len(replies) != 1 {
		return 0, false
	}
	attrs, err := nl.ParseRouteAttrAsMap(replies[0][nl.SizeofGenlmsg:])
	if err != nil || len(attrs[attrFeatures].Value) != 8 {
		return 0, false
	}
	return nl.NativeEndian().Uint64(attrs[attrFeatures].Value), true
}

// Close releases the socket.
func (c *Client) Close() {
	if c != nil {
		c.socket.Close()
	}
}
