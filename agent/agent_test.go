package agent

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/internal/node/attach"
	"github.com/utilcache/utilcache/internal/node/pin"
	"github.com/utilcache/utilcache/internal/testenv"
	"github.com/utilcache/utilcache/ndn"
)

const patience = 15 * time.Second

// line is a consumer, a node and a producer, on plain veths with UDP faces.
type line struct {
	*testing.T
	ns                 *netlab.Namespace
	down, up           *netlab.Interface // the node's
	consumer, producer *netlab.Interface
	asks, answers      *net.UDPConn
	config             Config
	logger             *slog.Logger
	nonce              uint32
}

func newLine(t *testing.T) *line { t.Helper(); return newLineOn(t, "192.0.2.", "198.51.100.") }

// newLineOn takes two subnets, as addresses less their last digit.
func newLineOn(t *testing.T, down, up string) *line {
	t.Helper()
	farEnd := func(subnet string) string { return "udp://" + net.JoinHostPort(subnet+"2", "6363") }
	l := &line{T: t, ns: testenv.Namespace(t)}
	join := func(name, subnet string) (near, far *netlab.Interface, conn *net.UDPConn) {
		end := func(ns *netlab.Namespace, host string) netlab.End {
			return netlab.End{Namespace: ns, Name: name, Addrs: []netip.Prefix{netip.MustParsePrefix(subnet + host + "/24")}}
		}
		near, far, err := netlab.Veth(end(l.ns, "1"), end(testenv.Namespace(t), "2"), 0)
		must(t, err)
		must(t, far.Namespace.Do(func() (err error) {
			zone := strconv.Itoa(far.Index) // Go caches indices by name, across namespaces
			conn, err = net.DialUDP("udp", &net.UDPAddr{IP: net.ParseIP(subnet + "2"), Port: ndn.UDPPort, Zone: zone},
				&net.UDPAddr{IP: net.ParseIP(subnet + "1"), Port: ndn.UDPPort, Zone: zone})
			return err
		}))
		t.Cleanup(func() { conn.Close() })
		return near, far, conn
	}
	l.down, l.consumer, l.asks = join("down", down)
	l.up, l.producer, l.answers = join("up", up)
	l.config = Config{
		Cache:    Cache{Policy: "lce-lrumap"},
		Datapath: Datapath{XDP: attach.Native},
		Faces: []Face{
			{Name: "app", Interface: "down", Remote: farEnd(down)},
			{Name: "wan", Interface: "up", Remote: farEnd(up), Cost: new(uint32(100))},
		},
		Routes: []Route{{Prefix: "/", Face: "wan"}},
	}
	return l
}

func (l *line) tryStart(stateDir string) (a *Agent, err error) {
	if err := l.ns.Do(func() error { a, err = Start(l.config, Options{StateDir: stateDir, Logger: l.logger}); return err }); err != nil {
		return nil, err
	}
	l.Cleanup(func() { must(l, a.Close()) })
	return a, nil
}

func (l *line) start(stateDir string) *Agent {
	l.Helper()
	a, err := l.tryStart(stateDir)
	must(l, err)
	return a
}

func (l *line) await(a *Agent, what string, holds func(Status) bool) {
	l.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(2 * time.Millisecond) {
		s, err := a.Status()
		must(l, err)
		if holds(s) {
			return
		}
		if time.Now().After(deadline) {
			l.Fatalf("never saw %s: %+v", what, s)
		}
	}
}

func (l *line) receive(conn *net.UDPConn, want []byte) {
	l.Helper()
	must(l, conn.SetReadDeadline(time.Now().Add(patience)))
	buf := make([]byte, 2048)
	n, err := conn.Read(buf)
	if err != nil || !strings.HasSuffix(string(buf[:n]), string(want)) {
		l.Fatalf("received %x, %v; want it to end in %x", buf[:n], err, want)
	}
}

// fetch asks for a name. The producer answers with ulc; if that is absent, the store must.
func (l *line) fetch(uri string, ulc ndn.Optional[uint32]) {
	l.Helper()
	l.nonce++
	name := ndn.MustParseName(uri)
	interest := (&ndn.Interest{Name: name, Nonce: ndn.Some(l.nonce)}).Append(nil)
	data := (&ndn.Data{Name: name, Freshness: time.Hour, Content: make([]byte, 1000)}).AppendNullSigned(nil)
	_, err := l.asks.Write(interest)
	must(l, err)
	if ulc.Present {
		l.receive(l.answers, interest)
		_, err = l.answers.Write((&ndn.Link{ULC: ulc}).Append(nil, data))
		must(l, err)
	}
	l.receive(l.asks, data)
}

func (l *line) miss(uri string, ulc uint32) { l.Helper(); l.fetch(uri, ndn.Some(ulc)) }
func (l *line) hit(uri string)              { l.Helper(); l.fetch(uri, ndn.Optional[uint32]{}) }

func TestCostsReachTheKernel(t *testing.T) {
	l := newLine(t)
	l.config.Cache.MaxData, l.config.Estimator.Alpha = 1, 0.5 // nothing fits the store
	a := l.start("")
	l.miss("/costly", 900)
	l.miss("/other", 500)
	l.await(a, "the first sample as w̄max", func(s Status) bool { return s.MaxCost == 1000 })
	l.miss("/costly", 0)
	l.await(a, "w̄max fall", func(s Status) bool { return s.MaxCost == 600 })
	costs, err := a.Node().Costs()
	must(t, err)
	if got := costs[a.Node().Hash(ndn.MustParseName("/costly"))]; got != 550 {
		t.Errorf("w̄ is %v after 1000 and 100, want 550", got)
	}
}

func TestMaxCostRecovers(t *testing.T) {
	l := newLine(t)
	l.config.Cache.Policy, l.config.Estimator.MaxAge = "u-lru", time.Second
	a := l.start("")
	l.miss("/costly", 900_000)
	l.await(a, "the costly content as w̄max", func(s Status) bool { return s.MaxCost == 900_100 })
	l.await(a, "w̄max fall to the cheap content's", func(s Status) bool {
		l.miss("/cheap/"+strconv.Itoa(int(l.nonce)), 0)
		return s.MaxCost == 100
	})
	l.miss("/admitted", 0)
	l.hit("/admitted")
}

func TestMetrics(t *testing.T) {
	l := newLine(t)
	l.config.Metrics, l.config.Faces[1].MaxULC, l.config.Routes[0].Prefix = "127.0.0.1:0", 1000, "/a"
	a := l.start("")
	l.miss("/a", 20)
	l.hit("/a")
	l.miss("/a/absurd", 1001)
	unrouted := (&ndn.Interest{Name: ndn.MustParseName("/b"), Nonce: ndn.Some[uint32](99)}).Append(nil)
	_, err := l.asks.Write(unrouted)
	must(t, err)
	l.receive(l.asks, unrouted) // in a Nack
	l.await(a, "every count", func(s Status) bool {
		return s.Total.Hits == 1 && s.Total.Misses == 2 && s.Total.NacksSent == 1 && s.Total.ULCOverLimit == 1
	})

	dial := func(_ context.Context, network, addr string) (conn net.Conn, err error) {
		err = l.ns.Do(func() error { conn, err = net.Dial(network, addr); return err })
		return conn, err
	}
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true, DialContext: dial}}
	response, err := client.Get("http://" + a.config.Metrics + "/metrics")
	must(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	must(t, err)
	for _, want := range []string{
		`utilcache_packets_total{face="app",hook="tc",reason="hit",verdict="reply"} 1`,
		`utilcache_packets_total{face="app",hook="xdp",reason="hit",verdict="reply"} 0`,
		`utilcache_link_cost_paid_total{face="wan"} 200`,
		`utilcache_link_cost_saved_total{face="app"} 120`,
		`utilcache_cache_hits_total{face="app"} 1`,
		`utilcache_cache_misses_total{face="app"} 2`,
		`utilcache_nacks_sent_total{face="app"} 1`,
		`utilcache_ulc_doubted_total{face="wan"} 1`,
		`utilcache_face_up{face="wan"} 1`,
	} {
		if !strings.Contains(string(body), want+"\n") {
			t.Errorf("no %s in\n%s", want, body)
		}
	}
	// These are the rules of `promtool check metrics`.
	if problems, err := promlint.New(strings.NewReader(string(body))).Lint(); err != nil || len(problems) > 0 {
		t.Errorf("lint: %v, %v", problems, err)
	}
}

func TestLeaveAndTakeOver(t *testing.T) {
	l, dir := newLine(t), testenv.BPFFS(t)
	wantStatus := func(pid int, dataSent uint64) {
		t.Helper()
		if s, err := ReadStatus(dir); err != nil || s.AgentPID != pid || s.Total.DataSent != dataSent || s.Faces[1].Name != "wan" {
			t.Fatalf("status is %+v, %v; want agent %d and %d Data sent", s, err, pid, dataSent)
		}
	}
	first := l.start(dir)
	wantStatus(os.Getpid(), 0)
	if _, err := l.tryStart(dir); !errors.Is(err, pin.ErrLocked) {
		t.Errorf("a second agent: %v", err)
	}
	l.miss("/a", 0)
	must(t, first.Leave())
	l.hit("/a")
	l.miss("/b", 0)
	wantStatus(0, 3)

	l.config.Faces[0].Interface = "absent"
	if _, err := l.tryStart(dir); err == nil {
		t.Error("started on a missing interface")
	}
	l.hit("/b")

	l.config.Faces[0].Interface = "down"
	second := l.start(dir)
	l.miss("/c", 7)
	l.await(second, "the new agent's estimate", func(s Status) bool { return s.MaxCost == 107 })
	must(t, second.Close())
	if _, err := ReadStatus(dir); !errors.Is(err, pin.ErrNotServing) {
		t.Errorf("after Close: %v", err)
	}
}

func TestStartNamesTheLine(t *testing.T) {
	l := newLine(t)
	_, _, err := netlab.Veth(netlab.End{Namespace: l.ns, Name: "bare"}, netlab.End{Namespace: l.ns, Name: "peer"}, 0)
	must(t, err)
	for second, want := range map[string]string{
		"- {name: b, interface: eth9}":                                             `cannot find "eth9"`,
		"- {name: b, interface: lo}":                                               "cannot serve over loopback",
		"- {name: b, interface: bare, remote: udp4://192.0.2.7}":                   "has no IPv4 address",
		"- {name: b, interface: down, remote: udp4://192.0.2.2, local: 192.0.2.1}": "same interface and ends",
		"- {name: b, interface: down, remote: 'udp6://[2001:db8::7]'}":             "has no IPv6 address",
		"- {name: b, interface: down, remote: udp4://192.0.2.2, vlan: 5}":          "type vlan id 5",
		"front: {interfaces: [eth9]}":                                              `front.interfaces[0]: cannot find "eth9"`,
		"metrics: 192.0.2.99:9363":                                                 "choose a free port",
	} {
		l.config, err = parseConfig("node.yaml", []byte("faces:\n- {name: a, interface: down, remote: udp4://192.0.2.2}\n"+second))
		must(t, err)
		if _, err := l.tryStart(""); err == nil || !strings.HasPrefix(err.Error(), "node.yaml:3: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want line 3 and %q", second, err, want)
		}
	}
	link, err := l.ns.Netlink().LinkByName("down")
	if err != nil || link.Attrs().Xdp.Attached {
		t.Errorf("a program is left attached, or %v", err)
	}
}
