package agent

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/faceuri"
	"github.com/utilcache/utilcache/internal/base/headers"
	"github.com/utilcache/utilcache/internal/node/follow"
	"github.com/utilcache/utilcache/loader"
)

// hopLinger is how long a face outlasts its last route, so that the Data still to come by it finds its Interests.
const hopLinger = time.Minute

// followedHop is a face that has been made for one of the forwarder's.
type followedHop struct {
	Face
	ends   follow.Hop
	routed time.Time // when it last had a route
}

// offload gives the kernel what it may have of the forwarder's state.
func (a *Agent) offload(state follow.State) error {
	node, err := a.fit()
	if err != nil {
		return err
	}
	table := state.Table(node)
	hops, names := a.keepHops(table.Hops, node.MaxHops)
	faces := make([]Face, len(hops))
	for i, hop := range hops {
		faces[i] = hop.Face
	}
	routes, offloaded := make([]Route, 0, len(table.Routes)), 0
	for _, r := range table.Routes {
		prefix := r.Prefix.String()
		if r.Reason != "" {
			routes = append(routes, Route{Prefix: prefix, note: r.Reason, followed: true})
			continue
		}
		offloaded++
		for _, hop := range r.Hops {
			routes = append(routes, Route{Prefix: prefix, Face: names[hop.Hop], Cost: uint32(min(hop.Cost, math.MaxUint32)), followed: true})
		}
	}
	if err := a.setFollowed(faces, routes); err != nil {
		return fmt.Errorf("the node cannot take its routes: %w", err)
	}
	a.hops, a.following.Prefixes, a.following.Offloaded = hops, len(table.Routes), offloaded
	return nil
}

// keepHops returns faces for the hops in use, with their names, and for as many that lately were as there is room for.
func (a *Agent) keepHops(used []follow.Hop, room int) (hops []followedHop, names []string) {
	now, known, taken := time.Now(), map[follow.Hop]int{}, map[string]bool{}
	for _, f := range a.faces {
		taken[f.config.Name] = !f.config.followed
	}
	hops = slices.DeleteFunc(slices.Clone(a.hops), func(h followedHop) bool { // a reload may have dropped some
		return !slices.ContainsFunc(a.followed.faces, func(f Face) bool { return f.Name == h.Name })
	})
	for i, h := range hops {
		known[h.ends], taken[h.Name] = i, true
	}
	for _, hop := range used {
		h := followedHop{a.config.hopFace(hop), hop.Ends(), now}
		if i, ok := known[h.ends]; ok {
			h.Name = hops[i].Name
			hops[i] = h
		} else {
			for n := 2; taken[h.Name]; n++ {
				h.Name = fmt.Sprint(h.Remote, "#", n)
			}
			hops, taken[h.Name] = append(hops, h), true
		}
		names = append(names, h.Name)
	}
	full := len(hops) > room
	return slices.DeleteFunc(hops, func(h followedHop) bool { return now.Sub(h.routed) > hopLinger || full && h.routed != now }), names
}

// hopFace is named by its remote, since the forwarder's numbers do not outlast it. It is priced as a front cache's peers are.
func (c *Config) hopFace(hop follow.Hop) Face {
	f := Face{Interface: hop.Interface, VLAN: hop.VLAN, MTU: hop.MTU, Cost: c.Front.Cost, RTT: c.Front.Cost == nil, MaxULC: c.Front.MaxULC}
	f.Remote = faceuri.Ether(hop.MAC[:])
	if hop.Remote.IsValid() {
		f.Local, f.Remote = faceuri.UDP(hop.Local), faceuri.UDP(hop.Remote)
		if f.fragmentsByIP = hop.MTU == 0; !f.fragmentsByIP && hop.Remote.Addr().Is4() {
			f.MTU += headers.IPv4 + headers.UDP
		} else if !f.fragmentsByIP {
			f.MTU += headers.IPv6 + headers.UDP
		}
	}
	f.Name = f.Remote
	return f
}

// fit describes the node to package follow.
func (a *Agent) fit() (follow.Node, error) {
	all, err := a.host.LinkList()
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return follow.Node{}, fmt.Errorf("list interfaces: %w", err)
	}
	indexes, links, vlans := map[string]int{}, map[int]follow.Link{}, vlanDevices(all)
	for _, link := range all {
		indexes[link.Attrs().Name] = link.Attrs().Index
	}
	node := follow.Node{
		Ports:   loader.Config{Ports: a.config.Front.Ports, Faces: datapathFaces(a.faces)}.LocalPorts(),
		MaxHops: a.node.FaceRoom(), MaxNextHops: loader.MaxNextHops, MaxPrefix: loader.MaxPrefix,
	}
	for _, f := range a.faces {
		if !f.config.followed {
			node.MaxHops--
		}
		if f.Open && !f.detached {
			links[f.Ifindex] = follow.Link{Interface: f.config.Interface}
			for tag, device := range vlans[f.Ifindex] {
				links[device] = follow.Link{Interface: f.config.Interface, VLAN: tag}
			}
		}
	}
	node.Device = func(name string) (follow.Link, bool) {
		link, ours := links[indexes[name]]
		return link, ours
	}
	node.Path = func(local, remote netip.Addr) (follow.Link, netip.Addr, bool) {
		device, source := a.host.egress(local, remote, indexes[remote.Zone()])
		link, ours := links[device]
		return link, source, ours && source.Is4() == remote.Is4()
	}
	return node, nil
}

// egress returns the device by which a socket at local sends to remote, or 0, and the address that it sends from.
func (h *host) egress(local, remote netip.Addr, zone int) (device int, source netip.Addr) {
	if remote.Is6() && remote.IsLinkLocalUnicast() && zone == 0 { // it could be on any link
		return 0, source
	}
	if !local.IsUnspecified() {
		source = local
	}
	routes, err := h.RouteGetWithOptions(net.IP(remote.AsSlice()), &netlink.RouteGetOptions{OifIndex: zone, SrcAddr: source.AsSlice()})
	if err != nil || len(routes) == 0 || routes[0].Type != unix.RTN_UNICAST {
		return 0, source
	}
	chosen, _ := netip.AddrFromSlice(routes[0].Src)
	if source = cmp.Or(source, chosen.Unmap()); !source.IsValid() {
		return 0, source
	}
	return routes[0].LinkIndex, source
}
