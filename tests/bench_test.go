package tests

import (
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/measure/bench"
	"github.com/utilcache/utilcache/internal/testenv"
)

func TestBenchFindsTheLineRate(t *testing.T) {
	n, generator, origin := newNode(t), testenv.Namespace(t), testenv.Namespace(t)
	cable(t, generator, n.ns, "down", "192.0.2.")
	cable(t, origin, n.ns, "up", "198.51.100.")
	startProducer(t, origin, "-i up --size 1000")
	n.faces = []string{
		`  - {name: ether, interface: down, remote: "ether://[02:00:00:00:00:01]"}`,
		`  - {name: udp0, interface: down, remote: "udp4://192.0.2.1:7000"}`,
		`  - {name: udp1, interface: down, remote: "udp4://192.0.2.1:7001"}`,
		`  - {name: up, interface: up}`,
	}
	n.route("/pktgen", "up")
	n.run()

	const (
		search = "bench --json -i down --contents 10 --line-speed 100M --trial 500ms --resolution 0.6 "
		ether  = "--remote ether://[02:00:00:00:00:02]"
		udp    = "--queues 2 --local 192.0.2.1:7000 --remote 192.0.2.2"
		// Data of 1,068 bytes, in an LpPacket with a ULC; then header, FCS, preamble and gap.
		onEthernet = 1068 + 16 + 14 + 4 + 8 + 12
	)
	for flags, wire := range map[string]float64{ether: onEthernet, "--xdp " + ether: onEthernet, udp: onEthernet + 28, "--xdp " + udp: onEthernet + 28} {
		got := decode[[]bench.Result](t, startIn(t, generator, search+flags).wait())
		if r := got[0]; r.Name != "line-rate" || r.Baseline != 100e6/(8*wire) || r.Value <= 0 || r.Ratio > 1 || r.Ratio != r.Value/r.Baseline {
			t.Errorf("%s: %+v, want a share of the line at %v bytes a reply", flags, got, wire)
		}
	}
	for flags, want := range map[string]string{
		search + "--queues 3 --local 192.0.2.1:7000 --remote 192.0.2.2": "1 of 3 requests got no Data",
		search + "--queues 2 --xdp":                                     "RSS does not spread",
		search + "--full":                                               "does not apply",
		"bench --xdp":                                                   "needs --interface",
		"bench -i lo":                                                   "--line-speed",
	} {
		if r := startIn(t, generator, flags).wait(); r.code == 0 || !strings.Contains(r.stderr, want) {
			t.Errorf("%s: %v, want %q", flags, r, want)
		}
	}
}
