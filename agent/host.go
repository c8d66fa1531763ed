package agent

import (
	"errors"
	"fmt"
	"os"
	"sync"

	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/netdev"
	"github.com/utilcache/utilcache/internal/base/pathmtu"
	"github.com/utilcache/utilcache/internal/base/sockets"
	"github.com/utilcache/utilcache/internal/base/thread"
	"github.com/utilcache/utilcache/loader"
)

// host is the agent's line to the network stack. A netlink socket stays in the
// namespace where it was opened, so all of them are opened at the start.
type host struct {
	*netlink.Handle
	netns   netns.NsHandle
	ethtool *ethtool.Ethtool
	udp6    int              // a socket for provoke; -1 on a kernel without IPv6
	netdev  *netdev.Client   // nil before Linux 6.3
	events  []*os.File       // readable when something that faces depend on has changed
	route   *nl.SocketHandle // for requests that Handle cannot make
	// Only a node with on-demand faces opens these.
	sockets *sockets.Lister
	routes  *pathmtu.Routes
}

func openHost() (*host, error) {
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("open netlink: %w", err)
	}
	h := &host{Handle: handle}
	if h.ethtool, err = ethtool.NewEthtool(); err != nil {
		handle.Close()
		return nil, fmt.Errorf("open a socket for ethtool: %w", err)
	}
	h.udp6, _ = unix.Socket(unix.AF_INET6, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if h.netns, err = thread.Namespace(); err != nil {
		h.close()
		return nil, fmt.Errorf("open the network namespace: %w", err)
	}
	route, err := nl.GetNetlinkSocketAt(netns.None(), netns.None(), unix.NETLINK_ROUTE)
	if err != nil {
		h.close()
		return nil, fmt.Errorf("open netlink: %w", err)
	}
	h.route = &nl.SocketHandle{Socket: route}
	err = h.subscribe(unix.NETLINK_ROUTE, unix.RTNLGRP_LINK, unix.RTNLGRP_NEIGH, unix.RTNLGRP_TC,
		unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_IPV6_ROUTE,
		unix.RTNLGRP_IPV4_RULE, unix.RTNLGRP_IPV6_RULE)
	if err == nil {
		h.netdev, err = netdev.Open()
	}
	if h.netdev != nil {
		err = h.subscribe(unix.NETLINK_GENERIC, h.netdev.Group)
	}
	if err != nil {
		h.stopWatching()
		h.close()
		return nil, fmt.Errorf("follow netlink: %w", err)
	}
	return h, nil
}

// openMore opens what a node with on-demand faces needs besides. The thread must be in the host's namespace.
func (h *host) openMore() (err error) {
	if h.sockets == nil {
		if h.sockets, err = sockets.Open(); err != nil {
			return err
		}
	}
	if h.routes == nil {
		h.routes, err = pathmtu.Open(loader.MaxPaths)
	}
	return err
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
	h.Close()
	h.ethtool.Close()
	h.netdev.Close()
	h.sockets.Close()
	h.routes.Close()
	if h.route != nil {
		h.route.Close()
	}
	if h.netns.IsOpen() {
		h.netns.Close()
	}
	if h.udp6 >= 0 {
		unix.Close(h.udp6)
	}
}
