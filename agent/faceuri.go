package agent

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"

	"github.com/utilcache/utilcache/internal/base/faceuri"
	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
)

const noLoopback = "a node cannot serve over loopback, since it sends Ethernet frames past the host's stack; " +
	"use an Ethernet interface, or put local applications in a network namespace behind a veth"

// ends parses the face's URIs.
func (f Face) ends() (parsed loader.Face, err error) {
	if err = parseRemote(f, &parsed); err == nil {
		err = parseLocal(f, &parsed)
	}
	return parsed, err
}

// parseRemote sets f's far end from a face URI, as NFD writes them. A host name leaves the address unspecified.
func parseRemote(config Face, f *loader.Face) (err error) {
	uri := config.Remote
	if uri == "" {
		return nil
	}
	switch scheme, rest := faceuri.Split(uri); scheme {
	case "ether":
		mac, ok := faceuri.ParseEther(uri)
		switch {
		case !ok:
			return fmt.Errorf(`%q holds no MAC address; write it as in "ether://[02:00:00:00:00:01]"`, uri)
		case mac == ndn.MulticastMAC():
		case mac[0]&1 != 0:
			return fmt.Errorf("%s is a group address; give a neighbour's, or remove the key for NDN's group", net.HardwareAddr(mac[:]))
		default:
			f.RemoteMAC = mac[:]
		}
		return nil
	case "udp4", "udp6", "udp":
		if host, ok := config.remoteHost(); ok {
			f.Remote = unresolvedEnd(host)
			return nil
		}
		end, ok := faceuri.ParseUDP(uri, netip.Addr{}, ndn.UDPPort)
		if ok && end.Addr().IsLoopback() {
			return fmt.Errorf("%q: %s", uri, noLoopback)
		}
		if !ok || !usable(end) || end.Addr().IsUnspecified() {
			return badUDP(uri, scheme == "udp6" || scheme == "udp" && strings.HasPrefix(rest, "["))
		}
		f.Remote, err = dropZone(end, config.Interface)
		return err
	default:
		return fmt.Errorf(`%q is not a supported face; write udp4://192.0.2.9:6363, "udp6://[2001:db8::9]:6363" or "ether://[02:00:00:00:00:01]"`, uri)
	}
}

// parseLocal sets the near end of a UDP face. An unspecified address stands for
// the interface's.
func parseLocal(config Face, f *loader.Face) (err error) {
	uri := config.Local
	if !f.Remote.IsValid() {
		if uri != "" {
			return errors.New("an Ethernet face uses its interface's address; remove the key")
		}
		return nil
	}
	scheme, unspecified := "udp4", netip.IPv4Unspecified()
	if f.Remote.Addr().Is6() {
		scheme, unspecified = "udp6", netip.IPv6Unspecified()
	}
	end, ok := faceuri.ParseUDP(uri, unspecified, ndn.UDPPort)
	if ok && end.Addr().IsLoopback() {
		return fmt.Errorf("%q: %s", uri, noLoopback)
	}
	if !ok || !usable(end) || end.Addr().Is6() != unspecified.Is6() {
		return fmt.Errorf("%w, or %s://:6364 for the port alone", badUDP(uri, unspecified.Is6()), scheme)
	}
	f.Local, err = dropZone(end, config.Interface)
	return err
}

func badUDP(uri string, ip6 bool) error {
	family, example := "IPv4", "udp4://192.0.2.9:6363"
	if ip6 {
		family, example = "IPv6", `"udp6://[2001:db8::9]:6363"`
	}
	return fmt.Errorf("%q needs a unicast %s address and a port from 1 to 65535; write it as in %s", uri, family, example)
}

// usable reports whether a face can have this end.
func usable(end netip.AddrPort) bool {
	addr := end.Addr()
	return end.Port() != 0 && !addr.Is4In6() && (addr.IsGlobalUnicast() || addr.IsLinkLocalUnicast() || addr.IsUnspecified())
}

// dropZone takes %eth0, or %25eth0 as a URI has it, off an address: the face's interface says the same.
func dropZone(end netip.AddrPort, iface string) (netip.AddrPort, error) {
	if zone := end.Addr().Zone(); zone != "" && zone != iface && zone != "25"+iface {
		return end, fmt.Errorf("the zone %%%s is not the face's interface, %s; remove it", zone, iface)
	}
	return netip.AddrPortFrom(end.Addr().WithZone(""), end.Port()), nil
}

// faceURIs writes f's ends in full.
func faceURIs(f loader.Face) (local, remote string) {
	switch group := ndn.MulticastMAC(); {
	case f.Open:
		return "any", "any"
	case f.Remote.IsValid():
		return faceuri.UDP(f.Local), faceuri.UDP(f.Remote)
	case f.RemoteMAC == nil:
		return faceuri.Ether(f.LocalMAC), faceuri.Ether(group[:])
	default:
		return faceuri.Ether(f.LocalMAC), faceuri.Ether(f.RemoteMAC)
	}
}
