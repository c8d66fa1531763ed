package hostpolicy

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"syscall"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/nlmsg"
)

// In struct rtmsg, and in struct fib_rule_hdr, whose actions have the numbers of these types.
const atFamily, atType = 0, 7

var refusals = map[byte]string{unix.RTN_BLACKHOLE: "blackhole", unix.RTN_UNREACHABLE: "unreachable", unix.RTN_PROHIBIT: "prohibit"}

// routing follows routes, routing rules and rp_filter by their events.
type routing struct {
	*nlmsg.Socket
	events *nl.NetlinkSocket
	buffer []byte

	interfaces                []int
	setting                   string // a rule, next hop or rp_filter that is a filter
	route                     route  // one that refuses, if any does
	settingsKnown, routeKnown bool
}

type route struct {
	refusal string
	prefix  netip.Prefix
}

func (r *routing) open() (err error) {
	if r.Socket, err = nlmsg.Dial(unix.NETLINK_ROUTE, true); err != nil {
		return err
	}
	r.buffer = make([]byte, 8<<10)
	r.events, err = nl.Subscribe(unix.NETLINK_ROUTE, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_IPV4_RULE,
		unix.RTNLGRP_IPV6_RULE, unix.RTNLGRP_NEXTHOP, unix.RTNLGRP_IPV4_NETCONF, unix.RTNLGRP_LINK)
	return err
}

func (r *routing) close() {
	r.Close()
	if r.events != nil {
		r.events.Close()
	}
}

func (r *routing) filter(interfaces []int) (filter string, err error) {
	r.readEvents()
	if !r.settingsKnown || !slices.Equal(interfaces, r.interfaces) {
		r.interfaces, r.setting = slices.Clone(interfaces), ""
		err = errors.Join(r.findStrictRPFilter(), r.findRule(), r.findNextHop())
		r.settingsKnown = err == nil
	}
	if err == nil && r.setting == "" && !r.routeKnown {
		err = r.findRoute()
		r.routeKnown = err == nil
	}
	if r.route.refusal != "" {
		filter = fmt.Sprintf("the %s route %s", r.route.refusal, r.route.prefix)
	}
	return cmp.Or(r.setting, filter), err
}

func (r *routing) readEvents() {
	const most = 4096 // so that a storm of events cannot hold the caller
	for range most {
		n, err := unix.Read(r.events.GetFd(), r.buffer) // the socket does not block
		if errors.Is(err, unix.EAGAIN) {
			return
		}
		events, parseErr := syscall.ParseNetlinkMessage(r.buffer[:max(n, 0)])
		if err != nil || parseErr != nil { // events were lost
			r.settingsKnown, r.routeKnown = false, false
		}
		for _, e := range events {
			if kind := e.Header.Type; kind != unix.RTM_NEWROUTE && kind != unix.RTM_DELROUTE || len(e.Data) < unix.SizeofRtMsg {
				r.settingsKnown = false
			} else if changed := parseRoute(e.Data, nlmsg.Parse(e.Data[unix.SizeofRtMsg:])); changed.prefix == r.route.prefix ||
				changed.refusal != "" && r.route.refusal == "" { // one such route is enough, until it is deleted or replaced
				r.routeKnown = false
			}
		}
	}
	r.settingsKnown, r.routeKnown = false, false
}

func parseRoute(header []byte, a nlmsg.Attrs) route {
	return route{refusals[header[atType]], nlmsg.Destination(header, a)}
}

// findRoute looks in every table. The kernel's own IPv6 null route is in no dump.
func (r *routing) findRoute() error {
	r.route = route{}
	for _, family := range []byte{unix.AF_INET, unix.AF_INET6} {
		for _, kind := range []byte{unix.RTN_BLACKHOLE, unix.RTN_UNREACHABLE, unix.RTN_PROHIBIT} {
			request := [unix.SizeofRtMsg]byte{atFamily: family, atType: kind}
			err := r.Dump(unix.RTM_GETROUTE, request[:], func(header []byte, a nlmsg.Attrs) {
				if r.route.refusal == "" && header[atType] == kind {
					r.route = parseRoute(header, a)
				}
			})
			if err != nil || r.route.refusal != "" {
				return err
			}
		}
	}
	return nil
}

func (r *routing) findRule() error {
	versions := map[byte]string{unix.AF_INET: "IPv4", unix.AF_INET6: "IPv6"}
	return r.Dump(unix.RTM_GETRULE, make([]byte, unix.SizeofRtMsg), func(header []byte, a nlmsg.Attrs) {
		if version, refusal := versions[header[atFamily]], refusals[header[atType]]; version != "" && refusal != "" {
			r.setting = cmp.Or(r.setting, fmt.Sprintf("the %s %s rule %d", version, refusal, uint32(nlmsg.Int(a[unix.FRA_PRIORITY]))))
		}
	})
}

// findNextHop is needed since a route to a blackhole next hop is sifted as unicast.
func (r *routing) findNextHop() error {
	return r.Dump(unix.RTM_GETNEXTHOP, make([]byte, binary.Size(unix.Nhmsg{})), func(_ []byte, a nlmsg.Attrs) {
		if a[unix.NHA_BLACKHOLE] != nil {
			r.setting = cmp.Or(r.setting, fmt.Sprintf("the blackhole next hop %d", uint32(nlmsg.Int(a[unix.NHA_ID]))))
		}
	})
}

func (r *routing) findStrictRPFilter() error {
	const attrIfindex, attrRPFilter, all, strict = 1, 3, -1, 1 // from linux/netconf.h
	modes := map[int]int{}
	err := r.Dump(unix.RTM_GETNETCONF, []byte{unix.AF_INET, 0, 0, 0}, func(_ []byte, a nlmsg.Attrs) {
		modes[nlmsg.Int(a[attrIfindex])] = nlmsg.Int(a[attrRPFilter])
	})
	i := slices.IndexFunc(r.interfaces, func(index int) bool { return max(modes[all], modes[index]) == strict })
	if i < 0 {
		return err
	}
	name, link := fmt.Sprint("interface ", r.interfaces[i]), nl.NewIfInfomsg(unix.AF_UNSPEC)
	link.Index = int32(r.interfaces[i])
	// An interface that has just gone keeps its number.
	_ = r.Ask(unix.RTM_GETLINK, 0, link.Serialize(), func(_ []byte, a nlmsg.Attrs) { name = attrs(a).text(unix.IFLA_IFNAME) })
	r.setting = "strict rp_filter on " + name
	return err
}
