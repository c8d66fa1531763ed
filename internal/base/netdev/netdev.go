// Package netdev asks the kernel what an interface can do with XDP, and how much it queues.
package netdev

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/nlmsg"
)

// XDP features, from linux/netdev.h.
const (
	Native         = 1 << 0
	Redirects      = 1 << 1 // its native XDP can send frames to another interface
	TakesRedirects = 1 << 2 // it sends frames from another interface's native XDP
	MultiBuffer    = 1 << 5
)

// WhyNoFace says why a face cannot work on a port of a master, and what to name instead; or nothing if it can.
func WhyNoFace(port, master, masterType string, udp, listens bool) (why, fix string) {
	switch {
	case listens && master != "" && masterType != "vrf":
		return port + " is a port of " + master + ", which has the addresses", "listen on " + master
	case masterType == "bond" || masterType == "team":
		return port + " is a slave of " + master + ", whose frames may come by any of its slaves", "name " + master + " instead"
	case masterType == "bridge" && udp:
		return port + " is a port of the bridge " + master + ", which holds the addresses and neighbours that a UDP face needs", "name " + master + " instead"
	case masterType == "openvswitch" && udp:
		return port + " is a port of Open vSwitch, and has no neighbours for a UDP face", "name the switch's internal port instead"
	default:
		return "", ""
	}
}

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
	socket *nlmsg.Socket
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
	socket, err := nlmsg.Dial(unix.NETLINK_GENERIC, false)
	if err != nil {
		return nil, err
	}
	return &Client{int(family.Groups[i].ID), int(family.ID), socket}, nil
}

// Features returns an interface's XDP features, or none if the kernel does not say.
func (c *Client) Features(ifindex int) (features uint64, known bool) {
	const cmdDevGet, attrIfindex, attrFeatures = 1, 1, 3
	if c == nil {
		return 0, false
	}
	header := []byte{cmdDevGet, 1, 0, 0} // struct genlmsghdr, version 1
	_ = c.socket.Ask(c.family, 0, header, func(_ []byte, a nlmsg.Attrs) {
		if known = len(a[attrFeatures]) == 8; known {
			features = binary.NativeEndian.Uint64(a[attrFeatures])
		}
	}, nl.NewRtAttr(attrIfindex, nl.Uint32Attr(uint32(ifindex))))
	return features, known
}

// Close releases the socket.
func (c *Client) Close() {
	if c != nil {
		c.socket.Close()
	}
}

// Carries reports whether a link can send. The qdisc takes packets only once it is running, and that state follows
// the carrier up to a second late.
func Carries(link *netlink.LinkAttrs) bool {
	const both = unix.IFF_RUNNING | unix.IFF_LOWER_UP
	return link.RawFlags&both == both
}
