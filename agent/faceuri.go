package agent

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
)

// parseRemote sets f's far end from a face URI, as NFD writes them.
func parseRemote(config Face, f *loader.Face) error {
	uri := config.Remote
	if uri == "" {
		return nil
	}
	switch scheme, rest, _ := strings.Cut(uri, "://"); strings.ToLower(scheme) {
	case "ether":
		mac, err := net.ParseMAC(strings.TrimSuffix(strings.TrimPrefix(rest, "["), "]"))
		switch {
		case err != nil || len(mac) != 6 || [6]byte(mac) == [6]byte{}:
			return fmt.Errorf(`%q holds no MAC address; write it as in "ether://[02:00:00:00:00:01]"`, uri)
		case [6]byte(mac) == ndn.MulticastMAC():
		case mac[0]&1 != 0:
			return fmt.Errorf("%s is a group address; give a neighbour's, or remove the key for NDN's group", mac)
		default:
			f.RemoteMAC = mac
		}
		return nil
	case "udp4", "udp6", "udp":
		ip6 := strings.HasSuffix(scheme, "6") || !strings.HasSuffix(scheme, "4") && strings.HasPrefix(rest, "[")
		end, ok := parseUDP(rest, ip6)
		if !ok || end.Addr().IsUnspecified() {
			return badUDP(uri, ip6)
		}
		var err error
		f.Remote, err = dropZone(end, config.Interface)
		return err
	default:
		return fmt.Errorf(`%q is not a supported face; write udp4://192.0.2.9:6363, "udp6://[2001:db8::9]:6363" or "ether://[02:00:00:00:00:01]"`, uri)
	}
}

// parseLocal sets the near end of a UDP face. An unspecified address stands for
// the interface's.
func parseLocal(config Face, f *loader.Face) error {
	uri := config.Local
	if !f.Remote.IsValid() {
		if uri != "" {
			return errors.New("an Ethernet face uses its interface's address; remove the key")
		}
		return nil
	}
	ip6, own := f.Remote.Addr().Is6(), "udp4"
	if ip6 {
		own = "udp6"
	}
	scheme, rest, hasScheme := strings.Cut(uri, "://")
	if !hasScheme {
		scheme, rest = own, uri
	}
	end, ok := parseUDP(rest, ip6)
	if !ok || !strings.EqualFold(scheme, own) && !strings.EqualFold(scheme, "udp") {
		return fmt.Errorf("%w, or %s://:6364 for the port alone", badUDP(uri, ip6), own)
	}
	var err error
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

// parseUDP reads an address and :PORT, either of which may be left out.
func parseUDP(s string, ip6 bool) (end netip.AddrPort, ok bool) {
	s = strings.TrimSuffix(s, "/")
	if strings.LastIndex(s, ":") <= strings.LastIndex(s, "]") {
		s += ":" + strconv.Itoa(ndn.UDPPort)
	}
	if strings.HasPrefix(s, ":") && ip6 {
		s = "[::]" + s
	} else if strings.HasPrefix(s, ":") {
		s = "0.0.0.0" + s
	}
	end, err := netip.ParseAddrPort(s)
	addr := end.Addr()
	unicast := addr.IsGlobalUnicast() || addr.IsLinkLocalUnicast() || addr.IsUnspecified()
	return end, err == nil && end.Port() != 0 && unicast && addr.Is6() == ip6 && !addr.Is4In6()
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
	if f.Open {
		return "any", "any"
	}
	if f.Remote.IsValid() {
		scheme := "udp6://"
		if f.Remote.Addr().Is4() {
			scheme = "udp4://"
		}
		return scheme + f.Local.String(), scheme + f.Remote.String()
	}
	mac := f.RemoteMAC
	if mac == nil {
		group := ndn.MulticastMAC()
		mac = group[:]
	}
	return "ether://[" + f.LocalMAC.String() + "]", "ether://[" + mac.String() + "]"
}
