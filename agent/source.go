package agent

import (
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// followSource keeps a UDP face's local address true to the host. It returns the
// address to route from, which is invalid unless the host has it.
//
// A configured address need never be the host's, since the datapath does not
// use the stack. But one that was, and is no longer, may have moved to another host.
func (h *host) followSource(f *face, s survey) netip.Addr {
	var held bool
	if f.ownAddress {
		source := h.source(s, f.Remote.Addr())
		// An IPv6 interface that loses its address is left with a link-local one, which is no substitute.
		lastResort := f.Local.Addr().IsGlobalUnicast() && source.Is6() && source.IsLinkLocalUnicast() && !f.Remote.Addr().IsLinkLocalUnicast()
		if held = source.IsValid() && !lastResort; held {
			f.Local = netip.AddrPortFrom(source, f.Local.Port())
		}
	} else {
		held = h.holds(s, f.Local.Addr())
	}
	f.addressHeld = f.addressHeld || held
	if f.addressGone = f.addressHeld && !held; !held {
		return netip.Addr{}
	}
	return f.Local.Addr()
}

// source chooses one of an interface's addresses for talking to remote. It is invalid if there is none.
func (h *host) source(s survey, remote netip.Addr) (source netip.Addr) {
	preferred, _ := h.routeTo(remote, netip.Addr{}, s.link.Attrs().Index)
	for _, a := range s.addrs {
		addr, _ := netip.AddrFromSlice(a.IP)
		if addr = addr.Unmap(); addr.Is4() != remote.Is4() || a.Flags&unix.IFA_F_DADFAILED != 0 {
			continue
		}
		// The kernel prefers no address that is still being checked for duplicates,
		// so its choice counts only if it has the remote's scope.
		inScope := func(a netip.Addr) bool { return a.IsLinkLocalUnicast() == remote.IsLinkLocalUnicast() }
		if !source.IsValid() || inScope(addr) && (!inScope(source) || a.IP.Equal(preferred.Src)) {
			source = addr
		}
	}
	return source
}

// holds reports whether an address is the host's, on this interface or another.
func (h *host) holds(s survey, addr netip.Addr) bool {
	if i := slices.IndexFunc(s.addrs, func(a netlink.Addr) bool { return a.IP.Equal(addr.AsSlice()) }); i >= 0 {
		return s.addrs[i].Flags&unix.IFA_F_DADFAILED == 0
	}
	routes, err := h.RouteGet(addr.AsSlice())
	return err == nil && len(routes) > 0 && routes[0].Type == unix.RTN_LOCAL
}

// routeTo asks how remote is reached by a device. A valid source brings in the rules that select by it.
func (h *host) routeTo(remote, source netip.Addr, device int) (_ netlink.Route, ok bool) {
	routes, err := h.RouteGetWithOptions(remote.AsSlice(), &netlink.RouteGetOptions{OifIndex: device, SrcAddr: source.AsSlice()})
	if err != nil || len(routes) == 0 {
		return netlink.Route{}, false
	}
	if source.IsValid() && routes[0].LinkIndex != device { // given a source, IPv6 takes the device as a mere wish
		return h.routeTo(remote, netip.Addr{}, device)
	}
	return routes[0], true
}
