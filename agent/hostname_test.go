package agent

import "testing"

func TestLocalEndChoosesANamesFamily(t *testing.T) {
	for local, want := range map[string]string{
		"": "ip", "udp://:7": "ip", "udp4://:7": "ip4", "192.0.2.1": "ip4", "udp6://:7": "ip6", "udp://[::]": "ip6", "[2001:db8::1]": "ip6",
	} {
		if host, ok := (Face{Remote: "udp://hub.test", Local: local}).remoteHost(); !ok || host.Network != want {
			t.Errorf("local %q: got %v, want %s", local, host, want)
		}
	}
}
