package agent

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"

	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
)

// fault is a key that cannot do what it says. Earlier releases took such keys, so a node starts with one.
type fault struct {
	error
	face string // that it is about, if any
}

// Check is Validate, and also refuses the keys that Start and Reload only warn of: a value that has
// no effect, or a face that leads to the calling thread's own host. It needs no privileges, and looks up no name.
func (c *Config) Check() error {
	tables, err := c.Compile()
	if err != nil {
		return err
	}
	var all []error
	for _, f := range c.faults(tables.Faces) {
		all = append(all, f.error)
	}
	return errors.Join(all...)
}

// tolerate warns of the faults of a file, and refuses those of a face that a command adds.
func (a *Agent) tolerate(cfg *Config, faces []loader.Face) error {
	for _, f := range cfg.faults(faces) {
		if cfg.source.edited == nil {
			a.log.Warn("a key cannot do what it says, and `utilcache run --check` refuses it", "error", f.error)
		} else if f.face != "" && a.config.faceIndex(f.face) < 0 {
			return f.error
		}
	}
	return nil
}

// faults takes the faces as compiled, or as resolved.
func (c *Config) faults(faces []loader.Face) (found []fault) {
	add := func(key, format string, args ...any) {
		found = append(found, fault{error: c.source.errorf(key, format, args...)})
	}
	for _, key := range c.source.rtt {
		if key != "front.cost" {
			add(key, "rtt counts as 0 here, where a cost only orders the routes of a prefix; give a number, and set cost: rtt on the face")
		} else if !c.isFront() {
			add(key, "has no effect, since this node is a router; remove it, or set forwarder: yes")
		}
	}
	excluded := map[string]string{}
	for _, uri := range c.Cache.Exclude {
		prefix, _ := ndn.ParseName(uri) // Compile has checked them
		excluded[string(prefix)] = uri
	}
	for i, uri := range c.Cache.Contents {
		name, _ := ndn.ParseName(uri)
		for end := range min(len(name), loader.MaxPrefix) + 1 {
			if prefix, ok := excluded[string(name[:end])]; ok {
				add(fmt.Sprintf("cache.contents[%d]", i), "%s is never stored, since cache.exclude has %s; remove one of the two", uri, prefix)
				break
			}
		}
	}
	for i, l := range c.Listen {
		for j, text := range l.Allow {
			if why := whyMisread(text, l.Interface); why != "" {
				add(listenKey(i, fmt.Sprintf("allow[%d]", j)), "%s %s", text, why)
			}
		}
	}
	own, withLocal := listOwnAddresses(), map[netip.Addr][]int{}
	for i := range c.Faces {
		if local := faces[i].Local.Addr(); local.IsValid() && !local.IsUnspecified() {
			withLocal[local] = append(withLocal[local], i)
		}
	}
	for i, f := range c.Faces {
		why, remote := own.whyNoNeighbour(faces[i], f.Interface), faces[i].Remote.Addr()
		for _, j := range withLocal[remote] {
			if other := c.Faces[j]; why == "" && sameHost(remote, f.Interface, faces[j].Local.Addr(), other.Interface) {
				why = fmt.Sprintf("is the local address of face %q", other.Name)
			}
		}
		if why != "" && !f.followed {
			found = append(found, fault{c.source.errorf(faceKey(i, "remote"), "%s %s, so no neighbour is there; give a neighbour's address", f.Remote, why), f.Name})
		}
	}
	return found
}

// whyMisread says what parseAllowed would make of text that its writer did not say.
func whyMisread(text, iface string) string {
	if addr, err := netip.ParseAddr(text); err == nil && addr.Zone() != "" && addr.Zone() != iface {
		return fmt.Sprintf("is allowed on %s, whatever its zone says; remove the zone", iface)
	}
	switch prefix, err := netip.ParsePrefix(text); {
	case err != nil:
	case prefix.Addr().Is4In6():
		return "matches no IPv4 sender; write it as in 192.0.2.0/24"
	case prefix != prefix.Masked():
		return fmt.Sprintf("allows all of %v; write that, or the address alone", prefix.Masked())
	}
	return ""
}

// sameHost compares addresses on two interfaces. A link-local one means something on its own link only.
func sameHost(a netip.Addr, aOn string, b netip.Addr, bOn string) bool {
	return a.IsValid() && a == b && (aOn == bOn || !a.IsLinkLocalUnicast())
}

// ownAddresses are those of the calling thread's network namespace.
type ownAddresses struct {
	links map[int]*netlink.LinkAttrs
	addrs []netlink.Addr
}

// listOwnAddresses makes do with what it gets: what is missing only hides a fault.
func listOwnAddresses() ownAddresses {
	own := ownAddresses{links: map[int]*netlink.LinkAttrs{}}
	links, _ := netlink.LinkList()
	for _, link := range links {
		own.links[link.Attrs().Index] = link.Attrs()
	}
	own.addrs, _ = netlink.AddrList(nil, netlink.FAMILY_ALL)
	return own
}

// whyNoNeighbour says what a face's remote is to this host, if anything.
func (own ownAddresses) whyNoNeighbour(f loader.Face, iface string) string {
	if !f.Remote.IsValid() {
		// Another interface's is no fault, since a cable may join the two.
		for _, link := range own.links {
			if link.Name == iface && f.RemoteMAC != nil && bytes.Equal(f.RemoteMAC, link.HardwareAddr) {
				return "is the address of " + iface + " itself"
			}
		}
		return ""
	}
	for _, a := range own.addrs {
		addr, _ := netip.AddrFromSlice(a.IP)
		switch link := own.links[a.LinkIndex]; {
		case link == nil:
		case sameHost(f.Remote.Addr(), iface, addr.Unmap(), link.Name):
			return "is this host's own address, on " + link.Name
		case link.Name == iface && broadcast(a.IPNet).Equal(f.Remote.Addr().AsSlice()):
			return "is the broadcast address of " + iface
		}
	}
	return ""
}

// broadcast is nil for IPv6, and for the subnets of one or two addresses, which have none.
func broadcast(subnet *net.IPNet) net.IP {
	const bits4, longest = 32, 30
	if ones, bits := subnet.Mask.Size(); bits != bits4 || ones > longest {
		return nil
	}
	last := slices.Clone(subnet.IP.To4())
	for i := range last {
		last[i] |= ^subnet.Mask[i]
	}
	return last
}
