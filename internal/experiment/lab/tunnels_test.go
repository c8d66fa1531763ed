package lab

import (
	"net/netip"
	"strings"
	"testing"
)

func TestHostsMeetAtAddressesThatCanWork(t *testing.T) {
	// A host is "chosen login own...", with - for none.
	host := func(text string) (a addresses) {
		words := strings.Fields(text)
		a.chosen, _ = netip.ParseAddr(words[0])
		a.login, _ = netip.ParseAddr(words[1])
		for _, word := range words[2:] {
			a.own = append(a.own, netip.MustParsePrefix(word))
		}
		return a
	}
	for name, c := range map[string]struct{ a, b, want string }{
		"routed, with the same container bridge": {"- 192.0.2.1 172.17.0.1/16 192.0.2.1/24", "- 198.51.100.1 172.17.0.1/16 198.51.100.1/24", "192.0.2.1 198.51.100.1"},
		"guests behind QEMU's NAT":               {"- 10.0.2.15 10.0.2.15/24 192.0.2.1/24", "- 10.0.2.15 10.0.2.15/24 192.0.2.2/24", "192.0.2.1 192.0.2.2"},
		"two shared networks":                    {"- 192.0.2.1 10.0.0.1/8 192.0.2.1/24", "- 192.0.2.2 10.0.0.2/8 192.0.2.2/24", "192.0.2.1 192.0.2.2"},
		"a shared network beside SSH's":          {"- 192.0.2.1 192.0.2.1/24 10.0.0.1/8", "- 198.51.100.1 198.51.100.1/24 10.0.0.2/8", "10.0.0.1 10.0.0.2"},
		"one chosen, in another family":          {"2001:db8::1 192.0.2.1 192.0.2.1/24", "- 192.0.2.2 192.0.2.2/24 2001:db8::2/64", "2001:db8::1 2001:db8::2"},
		"one machine twice":                      {"- 127.0.0.1 192.0.2.1/24", "- - 192.0.2.1/24", ""},
		"no family in common":                    {"- - 192.0.2.1/24", "- - 2001:db8::2/64", ""},
	} {
		got := ""
		if atA, atB, ok := meet(host(c.a), host(c.b)); ok {
			got = atA.String() + " " + atB.String()
		}
		if got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
