package faceuri

import (
	"net/netip"
	"testing"
)

func TestUDP(t *testing.T) {
	none, any4, any6 := netip.Addr{}, netip.IPv4Unspecified(), netip.IPv6Unspecified()
	for _, c := range []struct {
		uri  string
		addr netip.Addr
		want string // empty if it is refused
	}{
		{"udp4://192.0.2.1:7", none, "udp4://192.0.2.1:7"},
		{"UDP://192.0.2.1/", none, "udp4://192.0.2.1:6363"},
		{"127.0.0.1:0", none, "udp4://127.0.0.1:0"},
		{"[fe80::1%eth0]", none, "udp6://[fe80::1%eth0]:6363"},
		{"udp6://[::ffff:192.0.2.1]:7", none, "udp6://[::ffff:192.0.2.1]:7"},
		{"", any4, "udp4://0.0.0.0:6363"},
		{"udp://:7", any6, "udp6://[::]:7"},
		{":7", none, ""},
		{"udp4://:7", any6, ""},
		{"udp6://192.0.2.1", none, ""},
		{"tcp4://192.0.2.1", none, ""},
		{"://192.0.2.1", any4, ""},
		{"2001:db8::1", none, ""},
		{"192.0.2.1:65536", none, ""},
	} {
		if end, ok := ParseUDP(c.uri, c.addr, 6363); ok != (c.want != "") || ok && UDP(end) != c.want {
			t.Errorf("%q: got %v, %t; want %q", c.uri, end, ok, c.want)
		}
	}
}

func TestEther(t *testing.T) {
	const full = "ether://[02:00:00:00:00:0a]"
	for uri, want := range map[string]bool{
		full: true, "ETHER://02-00-00-00-00-0A": true, "02:00:00:00:00:0a": true, "[0200.0000.000a]": true,
		"": false, "ether://[00:00:00:00:00:00]": false, "udp://[02:00:00:00:00:0a]": false, "[02:00:00:00:00:00:00:0a]": false,
	} {
		if mac, ok := ParseEther(uri); ok != want || ok && Ether(mac[:]) != full {
			t.Errorf("%q: got %x, %t", uri, mac, ok)
		}
	}
}

func TestHost(t *testing.T) {
	for uri, want := range map[string]Host{
		"udp://Hub.example":        {"ip", "hub.example", 6363},
		"udp4://1st.example.:7/":   {"ip4", "1st.example.", 7},
		"udp6://hub":               {"ip6", "hub", 6363},
		"udp4://192.0.2.1":         {},
		"udp4://192.0.2.700":       {},
		"udp6://[fe80::1]":         {},
		"udp6://fe80::1":           {},
		"udp4://hub.example:0":     {},
		"udp4://hub.example:65536": {},
		"tcp4://hub.example":       {},
		"udp4://hub..example":      {},
	} {
		if got, ok := ParseHost(uri, 6363); got != want || ok != (want != Host{}) {
			t.Errorf("%q: got %v, %t; want %v", uri, got, ok, want)
		}
	}
}
