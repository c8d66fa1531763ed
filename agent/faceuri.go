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
func parseRemote(uri string, f *loader.Face) error {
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
	case "udp4", "udp":
		end, ok := parseUDP(rest)
		if !ok || end.Addr().IsUnspecified() {
			return fmt.Errorf("%q needs a unicast IPv4 address and a port from 1 to 65535; write it as in udp4://192.0.2.9:6363", uri)
		}
		f.Remote = end
		return nil
	default:
		return fmt.Errorf(`%q is not a supported face; write udp4://192.0.2.9:6363 or "ether://[02:00:00:00:00:01]"`, uri)
	}
}

// parseLocal sets the near end of a UDP face. An unspecified address stands for
// the interface's.
func parseLocal(uri string, f *loader.Face) error {
	if !f.Remote.IsValid() {
		if uri != "" {
			return errors.New("an Ethernet face uses its interface's address; remove the key")
		}
		return nil
	}
	end, ok := parseUDP(strings.TrimPrefix(strings.TrimPrefix(strings.ToLower(uri), "udp4://"), "udp://"))
	if !ok {
		return fmt.Errorf("%q is not a unicast IPv4 address and port; write udp4://192.0.2.1:6363, or udp4://:6364 for the port alone", uri)
	}
	f.Local = end
	return nil
}

// parseUDP reads [ADDRESS][:PORT].
func parseUDP(s string) (end netip.AddrPort, ok bool) {
	host, portText, hasPort := strings.Cut(strings.TrimSuffix(s, "/"), ":")
	addr, port := netip.IPv4Unspecified(), uint64(ndn.UDPPort)
	var addrErr, portErr error
	if host != "" {
		addr, addrErr = netip.ParseAddr(host)
	}
	if hasPort {
		port, portErr = strconv.ParseUint(portText, 10, 16)
	}
	unicast := addr.IsGlobalUnicast() || addr.IsLinkLocalUnicast() || addr.IsUnspecified()
	return netip.AddrPortFrom(addr, uint16(port)), addrErr == nil && portErr == nil && port != 0 && unicast
}

// faceURIs writes f's ends in full.
func faceURIs(f loader.Face) (local, remote string) {
	if f.Remote.IsValid() {
		return "udp4://" + f.Local.String(), "udp4://" + f.Remote.String()
	}
	mac := f.RemoteMAC
	if mac == nil {
		group := ndn.MulticastMAC()
		mac = group[:]
	}
	return "ether://[" + f.LocalMAC.String() + "]", "ether://[" + mac.String() + "]"
}
