// Package faceuri reads and writes the URIs of faces, as NFD spells them.
// Which addresses make sense for a face is for the caller to say.
package faceuri

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
)

// Split returns a URI's scheme, in lower case, and what follows. Either may be empty.
func Split(uri string) (scheme, rest string) {
	if scheme, rest, ok := strings.Cut(uri, "://"); ok && scheme != "" {
		return strings.ToLower(scheme), rest
	}
	return "", uri
}

// ParseEther reads ether://[MAC], whose scheme and brackets may be left out.
func ParseEther(uri string) (_ [6]byte, ok bool) {
	scheme, rest := Split(uri)
	mac, err := net.ParseMAC(strings.Trim(rest, "[]"))
	if err != nil || len(mac) != 6 || scheme != "" && scheme != "ether" {
		return [6]byte{}, false
	}
	return [6]byte(mac), [6]byte(mac) != [6]byte{}
}

// ParseUDP reads udp4://ADDRESS:PORT or udp6://[ADDRESS]:PORT. The scheme may be udp, or
// left out. So may the port, and the address unless addr, which stands in, is invalid.
func ParseUDP(uri string, addr netip.Addr, port uint16) (_ netip.AddrPort, ok bool) {
	scheme, rest := Split(uri)
	rest = strings.TrimSuffix(rest, "/")
	if strings.LastIndex(rest, ":") <= strings.LastIndex(rest, "]") {
		rest = fmt.Sprint(rest, ":", port)
	}
	if rest[0] == ':' {
		rest = strings.TrimSuffix(netip.AddrPortFrom(addr, 0).String(), ":0") + rest
	}
	end, err := netip.ParseAddrPort(rest)
	return end, err == nil && (scheme == "" || scheme == "udp" || scheme == udpScheme(end))
}

// Ether writes an Ethernet end.
func Ether(mac net.HardwareAddr) string { return "ether://[" + mac.String() + "]" }

// UDP writes a UDP end.
func UDP(end netip.AddrPort) string { return udpScheme(end) + "://" + end.String() }

func udpScheme(end netip.AddrPort) string {
	if end.Addr().Is4() {
		return "udp4"
	}
	return "udp6"
}
