package netdev

import (
	"strings"
	"testing"
)

func TestDriverLimits(t *testing.T) {
	jumbo := OneBufferMTU() + 1
	redirects, headers, refused := Driver.WhyNoRedirects, Driver.WhyNoHeaders, Driver.WhyRefused
	for _, c := range []struct {
		ask func(Driver) (why, fix string)
		Driver
		fix string // how it starts; empty if there is no limit
	}{
		{redirects, Driver{Name: mlx5, Channels: 4, MaxChannels: 63, OnlineCPUs: 16}, "ethtool -L eth0 combined 16;"},
		{redirects, Driver{Name: i40e, Channels: 15, MaxChannels: 16, OnlineCPUs: 16}, "ethtool -L eth0 combined 16;"},
		{redirects, Driver{Name: mlx5, Channels: 63, MaxChannels: 63, OnlineCPUs: 128}, "keep the interrupts"},
		{redirects, Driver{Name: mlx5, Channels: 16, OnlineCPUs: 16, PossibleCPUs: 240}, ""},
		{redirects, Driver{Name: ena, Channels: 4, OnlineCPUs: 16}, ""},

		{headers, Driver{Name: mlx5, MTU: jumbo, StridingRQ: true}, "ethtool --set-priv-flags eth0 rx_striding_rq off"},
		{headers, Driver{Name: mlx5, MTU: jumbo - 1, StridingRQ: true}, ""},
		{headers, Driver{Name: mlx5, MTU: jumbo}, ""},

		{refused, Driver{Name: ena, Channels: 5, MaxChannels: 8}, "ethtool -L eth0 combined 4"},
		{refused, Driver{Name: ena, Channels: 8, MaxChannels: 8, MTU: jumbo}, "ethtool -L eth0 combined 4; ip link set eth0 mtu"},
		{refused, Driver{Name: ena, Channels: 4, MaxChannels: 8, MTU: jumbo - 1}, ""},
		{refused, Driver{Name: ena, Channels: 4, MaxChannels: 8, MTU: jumbo, Features: Native | MultiBuffer}, ""},
		{refused, Driver{Name: gve, Channels: 16, MaxChannels: 16, Features: Native}, "ethtool -L eth0 rx 8 tx 8"},
		{refused, Driver{Name: gve, Channels: 16, MaxChannels: 16}, ""}, // it has no XDP that fewer would bring
		{refused, Driver{Name: ixgbe, OnlineCPUs: 64, PossibleCPUs: 129}, "boot with nr_cpus=128"},
		{refused, Driver{Name: ixgbe, PossibleCPUs: 128, Channels: 63, MaxChannels: 63}, ""},
	} {
		c.Interface = "eth0"
		if why, fix := c.ask(c.Driver); (why == "") != (c.fix == "") || !strings.HasPrefix(fix, c.fix) {
			t.Errorf("%+v: %q, with the fix %q; want %q", c.Driver, why, fix, c.fix)
		}
	}
}

func TestTheHighestCPUCountsNotTheirNumber(t *testing.T) {
	for list, want := range map[string]int{"0\n": 1, "0-3\n": 4, "0-3,8-11\n": 12, "0,5\n": 6, "": 0} {
		if got := cpusUpTo(list); got != want {
			t.Errorf("%q: got %d, want %d", list, got, want)
		}
	}
}
