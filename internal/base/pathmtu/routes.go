package pathmtu

import (
	"errors"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/vishvananda/netlink/nl"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// restFactor keeps the reading of routing tables to about a twentieth of the time, however large and restless they are.
const restFactor = 20

// Link is a device that routes may name, and the interface by which its frames leave.
type Link struct {
	Device  int
	Ifindex int // Device itself, or the interface below it
	MTU     int // of that interface
}

// Routes follows the routes that have an MTU, in all tables. It stays in the
// network namespace where it was opened.
type Routes struct {
	requests *nl.SocketHandle
	events   *nl.NetlinkSocket
	buffer   []byte

	limit     int
	links     []Link
	table     *Table
	stale     bool
	restUntil time.Time
}

// Open starts to follow the calling thread's namespace, for tables of up to limit entries.
func Open(limit int) (*Routes, error) {
	requests, err := nl.GetNetlinkSocketAt(netns.None(), netns.None(), unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("open netlink: %w", err)
	}
	events, err := nl.Subscribe(unix.NETLINK_ROUTE, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_LINK)
	if err != nil {
		requests.Close()
		return nil, fmt.Errorf("follow routes: %w", err)
	}
	return &Routes{
		requests: &nl.SocketHandle{Socket: requests}, events: events, buffer: make([]byte, 32<<10),
		limit: limit, table: NewTable(limit),
	}, nil
}

// Close releases the sockets. A nil Routes has none.
func (r *Routes) Close() {
	if r != nil {
		r.requests.Close()
		r.events.Close()
	}
}

// Narrow returns the routes by some links whose MTU is below the link's. It
// returns the same table, which must not be changed, until there is cause to
// read the routes again; and after an error, the last that it had.
func (r *Routes) Narrow(links []Link) (*Table, error) {
	r.readEvents()
	began := time.Now()
	if slices.Equal(links, r.links) && (!r.stale || began.Before(r.restUntil)) {
		return r.table, nil
	}
	table := NewTable(r.limit)
	request := nl.NewNetlinkRequest(unix.RTM_GETROUTE, unix.NLM_F_DUMP)
	request.Sockets = map[int]*nl.SocketHandle{unix.NETLINK_ROUTE: r.requests}
	request.AddData(new(nl.RtMsg))
	err := request.ExecuteIter(unix.NETLINK_ROUTE, unix.RTM_NEWROUTE, func(message []byte) bool {
		// Learnt MTUs come too, but would expire here unnoticed.
		if route, ok := parseRoute(message); ok && route.mtu > 0 && nl.DeserializeRtMsg(message).Flags&unix.RTM_F_CLONED == 0 {
			for _, link := range links {
				if route.mtu < link.MTU && route.leavesBy(link.Device) {
					table.Add(Destination{link.Ifindex, route.prefix}, route.mtu, route.table)
				}
			}
		}
		return true
	})
	r.stale, r.restUntil = err != nil, time.Now().Add(restFactor*time.Since(began))
	if err != nil && !errors.Is(err, nl.ErrDumpInterrupted) {
		return r.table, fmt.Errorf("list routes: %w", err)
	}
	r.table, r.links = table, slices.Clone(links)
	return table, nil
}

// readEvents notes whether anything that happened bears on the table.
func (r *Routes) readEvents() {
	const most = 4096 // so that a storm of events cannot hold the caller
	for range most {
		n, _, err := unix.Recvfrom(r.events.GetFd(), r.buffer, unix.MSG_DONTWAIT)
		if errors.Is(err, unix.EAGAIN) {
			return
		} else if err != nil { // events were lost
			r.stale = true
			continue
		}
		events, err := syscall.ParseNetlinkMessage(r.buffer[:n])
		r.stale = r.stale || err != nil || slices.ContainsFunc(events, r.matters)
	}
}

func (r *Routes) matters(event syscall.NetlinkMessage) bool {
	if kind := event.Header.Type; kind != unix.RTM_NEWROUTE && kind != unix.RTM_DELROUTE {
		// IPv4 routes go unannounced with their link or address. Both messages have the index here.
		return len(r.table.entries) > 0 && len(event.Data) >= 8 &&
			slices.ContainsFunc(r.links, func(l Link) bool { return l.Device == int(number(event.Data[4:])) })
	}
	route, ok := parseRoute(event.Data)
	return ok && slices.ContainsFunc(r.links, func(l Link) bool {
		_, listed := r.table.entries[Destination{l.Ifindex, route.prefix}] // it may have replaced that one
		return listed || route.mtu > 0 && route.leavesBy(l.Device)
	})
}
