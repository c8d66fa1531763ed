package tests

import (
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/utilcache/utilcache/internal/measure/bench"
	"github.com/utilcache/utilcache/internal/measure/linerate"
	"github.com/utilcache/utilcache/internal/testenv"
)

func TestBenchFindsTheLineRate(t *testing.T) {
	n, generator, origin := newNode(t), testenv.Namespace(t), testenv.Namespace(t)
	cable(t, generator, n.ns, "down", "192.0.2.")
	cable(t, origin, n.ns, "up", "198.51.100.")
	producer := startProducer(t, origin, "-i up --size 1000")
	n.faces = []string{
		`  - {name: ether, interface: down, remote: "ether://[02:00:00:00:00:01]"}`,
		`  - {name: udp0, interface: down, remote: "udp4://192.0.2.1:7000"}`,
		`  - {name: udp1, interface: down, remote: "udp4://192.0.2.1:7001"}`,
		`  - {name: up, interface: up}`,
	}
	n.route("/pktgen", "up")
	n.run()

	const (
		search = "bench --json -i down --contents 10 --line-speed 100M --trial 500ms --resolution 0.6 --loads 50% "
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
		search + "--sizes 100 " + ether: "asked for 100 bytes of content and got 1000",
		search + "--sizes 8800":         "has room for",
		search + "--sizes 1k":           "not a number of bytes",
		search + "--hit-ratios nan":     "not a share",
		search + "--loads 50":           "not a share",
		search + "--loads 0,50%":        "above 0",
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

	producer.stop(syscall.SIGINT)
	startProducer(t, origin, "-i up --size 200")
	wantFailure(t, startIn(t, generator, search+ether).wait(), "replies have 1000 bytes of content, where the producer's now have 200")
}

func TestBenchReportsAWholeSweep(t *testing.T) {
	n, generator, origin := newNode(t, "cache.policy: utility"), testenv.Namespace(t), testenv.Namespace(t)
	cable(t, generator, n.ns, "down", "192.0.2.")
	cable(t, origin, n.ns, "up", "198.51.100.")
	startProducer(t, origin, "-i up")
	n.faces = []string{`  - {name: down, interface: down, remote: "udp4://192.0.2.1:7000"}`, `  - {name: up, interface: up}`}
	n.route("/pktgen", "up")
	n.run()

	// The link has no carrier at first.
	end, err := n.ns.Netlink().LinkByName("down")
	must(t, err)
	must(t, n.ns.Netlink().LinkSetDown(end))
	const sweep = "bench -i down --local 192.0.2.1:7000 --remote 192.0.2.2 --contents 10 --trial 200ms --resolution 0.6 --line-speed 1G "
	html := filepath.Join(t.TempDir(), "report.html")
	running := startIn(t, generator, sweep+"--json --sizes 8000,4000 --hit-ratios 0,0.5,1 --loads 50% --report "+html)
	running.awaitLog("waiting for the carrier")
	must(t, n.ns.Netlink().LinkSetUp(end))

	var names []string
	for _, row := range decode[[]linerate.Row](t, running.wait()) {
		if row.Setup == nil {
			continue
		}
		names = append(names, row.Name)
		if s := row.Setup; s.Driver != "veth" || s.Channels != 2 || s.Queues != 1 || s.Mode != "sockets" || s.Face != "udp4" || s.Kernel == "" {
			t.Errorf("%s: the set-up is %+v", row.Name, s)
		}
		if wire := 1e9 / 8 / row.Baseline; wire < float64(row.Size) || wire > 1.15*float64(row.Size) {
			t.Errorf("%s: a reply takes %.0f bytes on the wire", row.Name, wire)
		}
		first, last := row.Trials[0], row.Trials[len(row.Trials)-1]
		if first.RateAsked != row.Baseline || last.Load != 0.5 || last.RateAsked != row.Value/2 || last.RTT.P99 <= 0 {
			t.Errorf("%s: the trials are %+v", row.Name, row.Trials)
		}
		for _, trial := range row.Trials {
			misses := (1 - row.HitRatio) * float64(trial.Sent)
			if trial.Bytes != trial.Data*uint64(row.Size) || trial.Loss == 0 && math.Abs(float64(trial.Upstream)-misses) > 1 {
				t.Errorf("%s: %+v", row.Name, trial)
			}
		}
	}
	if want := []string{
		"line-rate/size=4000/hit-ratio=0", "line-rate/size=4000/hit-ratio=0.5", "line-rate/size=4000/hit-ratio=1",
		"line-rate/size=8000/hit-ratio=0", "line-rate/size=8000/hit-ratio=0.5", "line-rate/size=8000/hit-ratio=1",
	}; !slices.Equal(names, want) {
		t.Errorf("the searches are %q", names)
	}
	page, err := os.ReadFile(html)
	must(t, err)
	if text := string(page); strings.Count(text, "<svg") != 2+3*3 || !strings.Contains(text, "veth") || !strings.Contains(text, "8000 bytes") {
		t.Errorf("the report lacks plots or the set-up: %.2000s", text)
	}

	r := startIn(t, generator, sweep+"--csv --sizes 4000 --loads 50%").wait()
	rows := csvRows(t, r)
	trials := slices.DeleteFunc(slices.Clone(rows), func(row map[string]string) bool { return row["verdict"] == "" })
	if len(trials) != strings.Count(r.stderr, "msg=trial") || rows[0]["name"] != "line-rate/size=4000" || rows[len(rows)-1]["driver"] != "veth" {
		t.Error(r)
	}
}
