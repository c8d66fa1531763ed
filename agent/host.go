package agent

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"sync"

	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/netdev"
	"github.com/utilcache/utilcache/internal/base/nlmsg"
	"github.com/utilcache/utilcache/internal/base/sockets"
	"github.com/utilcache/utilcache/internal/base/thread"
)

// host is the agent's line to the network stack. A netlink socket stays in the
// namespace where it was opened, so all of them are opened at the start.
type host struct {
	*netlink.Handle
	netns   netns.NsHandle
	ethtool *ethtool.Ethtool
	udp6    int             // a socket for provoke; -1 on a kernel without IPv6
	netdev  *netdev.Client  // nil before Linux 6.3
	events  []*os.File      // readable when something that faces depend on has changed
	route   *nlmsg.Socket   // for requests that Handle cannot make
	sockets *sockets.Lister // nil until there is a front cache

	readDriver func(*ethtool.Ethtool, *netlink.LinkAttrs, uint64) netdev.Driver // tests have a veth pass for a NIC
}

func openHost() (*host, error) {
	h := &host{netns: netns.None(), readDriver: netdev.ReadDriver}
	h.udp6, _ = unix.Socket(unix.AF_INET6, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	var errs [5]error
	h.Handle, errs[0] = netlink.NewHandle(unix.NETLINK_ROUTE)
	h.ethtool, errs[1] = ethtool.NewEthtool()
	h.netns, errs[2] = thread.Namespace()
	h.route, errs[3] = nlmsg.Dial(unix.NETLINK_ROUTE, true)
	h.netdev, errs[4] = netdev.Open()
	err := h.subscribe(unix.NETLINK_ROUTE, unix.RTNLGRP_LINK, unix.RTNLGRP_NEIGH, unix.RTNLGRP_TC,
		unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_IPV6_ROUTE,
		unix.RTNLGRP_IPV4_RULE, unix.RTNLGRP_IPV6_RULE)
	if err == nil && h.netdev != nil {
		err = h.subscribe(unix.NETLINK_GENERIC, h.netdev.Group)
	}
	if err = cmp.Or(cmp.Or(errs[:]...), err); err != nil {
		h.stopWatching()
		h.close()
		return nil, fmt.Errorf("open the host's network stack: %w", err)
	}
	return h, nil
}

// enter runs f in the host's namespace. To a thread elsewhere, an interface's
// index would mean another interface.
func (h *host) enter(f func() error) error { return thread.InNamespace(h.netns, f) }

func (h *host) subscribe(protocol int, groups ...int) error {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, protocol)
	if err != nil {
		return err
	}
	h.events = append(h.events, os.NewFile(uintptr(fd), "netlink"))
	err = unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK})
	for _, group := range groups {
		err = errors.Join(err, unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_ADD_MEMBERSHIP, group))
	}
	return err
}

// watch signals that there were events, but not which. Its reader looks
// everything up afresh, so an overflow of the socket loses nothing.
func (h *host) watch(workers *sync.WaitGroup) <-chan struct{} {
	changes := make(chan struct{}, 1)
	for _, socket := range h.events {
		workers.Go(func() {
			header := make([]byte, unix.NLMSG_HDRLEN)
			for {
				if _, err := socket.Read(header); err != nil && !errors.Is(err, unix.ENOBUFS) {
					return
				}
				notify(changes)
			}
		})
	}
	return changes
}

func (h *host) stopWatching() {
	if h == nil {
		return
	}
	for _, socket := range h.events {
		socket.Close()
	}
}

func (h *host) close() {
	if h == nil {
		return
	}
	if h.Handle != nil {
		h.Close()
	}
	if h.ethtool != nil {
		h.ethtool.Close()
	}
	h.netdev.Close()
	h.sockets.Close()
	h.route.Close()
	if h.netns.IsOpen() {
		h.netns.Close()
	}
	if h.udp6 >= 0 {
		unix.Close(h.udp6)
	}
}
