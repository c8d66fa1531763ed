package tests

import (
	"fmt"
	"io"
	"net"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/testenv"
)

// watchedStatus is what `status --json` tells of the host that the agent watches.
type watchedStatus struct {
	Forwarder []struct {
		Port  int    `json:"port"`
		State string `json:"state"`
	} `json:"forwarder"`
	Faces []struct {
		MTU        int  `json:"mtu"`
		QueueLimit int  `json:"queue_limit"`
		Tapped     bool `json:"overheard"`
	} `json:"faces"`
	Total struct {
		Bypassed map[string]uint64 `json:"withheld"`
	} `json:"total"`
}

func (n *node) expectWatched(what string, holds func(watchedStatus) bool) {
	n.t.Helper()
	n.agent.await(func() error {
		if s := decode[watchedStatus](n.t, n.ask("status", "--json")); !holds(s) {
			return fmt.Errorf("want %s: %+v", what, s)
		}
		return nil
	})
}

// expectForwarder waits for its state on a UDP port, or with port 0 on Ethernet.
func (n *node) expectForwarder(port int, state string) {
	n.t.Helper()
	n.expectWatched("the forwarder "+state, func(s watchedStatus) bool {
		for _, e := range s.Forwarder {
			if e.Port == port {
				return e.State == state
			}
		}
		return false
	})
}

func (n *node) expectLoggedOnce(text string) {
	n.t.Helper()
	n.agent.await(func() error {
		if count := strings.Count(n.agent.stderr.String(), text); count != 1 {
			return fmt.Errorf("%q is logged %d times", text, count)
		}
		return nil
	})
}

// expectPrinted requires a line of a command's output that holds each of some texts.
func (n *node) expectPrinted(command string, texts ...string) {
	n.t.Helper()
	r := n.ask(command)
	for line := range strings.Lines(strings.ReplaceAll(r.stdout, "\n    ", " ")) { // a finding's fix joins it
		if !slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(line, text) }) {
			return
		}
	}
	n.t.Fatalf("want a line with %q: %v", texts, r)
}

// expectBypassed waits for a count in status, and requires the same in its text and in the metrics.
func (n *node) expectBypassed(cause string, want uint64) {
	n.t.Helper()
	n.expectWatched(fmt.Sprint(want, " bypassed"), func(s watchedStatus) bool { return s.Total.Bypassed[cause] == want })
	n.expectPrinted("status", "Bypassed", fmt.Sprint(cause, " ", want))
	metrics, err := n.scrape()
	must(n.t, err)
	for line := range strings.Lines(metrics) {
		if strings.HasPrefix(line, fmt.Sprintf("utilcache_hits_withheld_total{cause=%q", cause)) && strings.HasSuffix(line, fmt.Sprintln("}", want)) {
			return
		}
	}
	n.t.Fatalf("want %d bypassed for %s:\n%s", want, cause, metrics)
}

// forwarderSocket is the forwarder's face to the far end's NDN port. Nothing reads it until listen.
func forwarderSocket(l *link) (*peer, *net.UDPConn) {
	l.t.Helper()
	var conn *net.UDPConn
	must(l.t, l.near.Namespace.Do(func() (err error) {
		conn, err = net.ListenUDP("udp", &net.UDPAddr{Port: ndnPort})
		return err
	}))
	l.t.Cleanup(func() { conn.Close() })
	to := netip.AddrPortFrom(l.farIP, ndnPort)
	return &peer{t: l.t, uri: "the forwarder", write: func(packet []byte) (int, error) { return conn.WriteToUDPAddrPort(packet, to) }}, conn
}

func asItIs(packet []byte) []byte { return packet }

func listeningForwarder(l *link) (*peer, io.Closer) {
	l.t.Helper()
	p, conn := forwarderSocket(l)
	p.listen(conn, asItIs)
	return p, conn
}

// etherForwarder is the forwarder's face to a consumer, by a packet socket for a protocol.
func etherForwarder(consumer *peer, protocol int) (*peer, io.Closer) {
	l, mac := consumer.link, consumer.frame(nil)[6:12]
	conn := packetSocket(l.t, l.near, protocol)
	p := &peer{t: l.t, uri: "the forwarder", write: func(packet []byte) (int, error) {
		return conn.Write(etherFrame(l.near.MAC, mac, etherTypeNDN, packet))
	}}
	p.listen(conn, func(frame []byte) []byte {
		if !slices.Equal(frame[6:12], mac) {
			return nil
		}
		return unpad(frame[atIP:])
	})
	return p, conn
}

func TestFrontHitsStopWithTheForwarder(t *testing.T) {
	t.Parallel()
	for name, tc := range map[string]struct{ version, port int }{"udp4": {4, ndnPort}, "udp6": {6, ndnPort}, "ether": {4, 0}} {
		t.Run(name, func(t *testing.T) {
			n := newNode(t)
			l := n.linkOverIP(tc.version)
			consumer, open := overUDP(l), func() (*peer, io.Closer) { return listeningForwarder(l) }
			if tc.port == 0 {
				consumer, open = overEther(l), func() (*peer, io.Closer) { return etherForwarder(consumer, etherTypeNDN) }
			}
			forwarder, socket := open()
			n.runFront([]*link{l}, "--local-cost", fmt.Sprint(localCost))
			d := consumer.fetchLocal(forwarder, "/p/a", 100)
			consumer.hit("/p/a", d)
			n.expectPrinted("doctor", "ok", "forwarder", "it listens")
			n.expectMetric("forwarder_up 1")

			must(t, socket.Close())
			n.expectForwarder(tc.port, "absent")
			n.expectMetric("forwarder_up 0")
			consumer.send(interest("/p/a"))
			n.expectCount(anyFace, "no_route", 2)
			expectNothing(consumer)

			forwarder, _ = open()
			n.expectForwarder(tc.port, "listening")
			consumer.fetchLocal(forwarder, "/p/b", 100)
			consumer.hit("/p/a", consumer.fetchLocal(forwarder, "/p/a", 200)) // a new forwarder is asked again
			n.expectLoggedOnce("the forwarder has stopped")
			n.expectLoggedOnce("the forwarder is listening")
		})
	}
}

func TestFrontHitsStopOnAConfiguredFace(t *testing.T) {
	t.Parallel()
	n := newNode(t, fmt.Sprint("front.local_cost: ", localCost))
	l := n.link()
	consumer := n.peer("down", overUDP(l), 1)
	forwarder, socket := forwarderSocket(l)
	n.run()
	d := freshData("/p/a", 100)
	forwarder.send(d)
	consumer.expect(lp(d, ulc(localCost)))
	consumer.hit("/p/a", d)

	// A frozen forwarder leaves the store as it is, so only the lease stops the hit.
	consumer.send(interest("/p/unread"))
	n.expectForwarder(ndnPort, "frozen")
	consumer.send(interest("/p/a"))
	n.expectBypassed("lease", 1)

	must(t, socket.Close())
	n.expectForwarder(ndnPort, "absent")
	consumer.send(interest("/p/a"))
	n.expectCount("down", "no_route", 3)
	expectNothing(consumer)
}

func TestFrontHitsStopWhileTheForwarderIsFrozen(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	l := n.link()
	consumer := overUDP(l)
	forwarder, socket := forwarderSocket(l)
	n.runFront([]*link{l}, "--local-cost", fmt.Sprint(localCost))
	d, unread, bypassed := freshData("/p/a", 100), interest("/p/b"), interest("/p/a")
	forwarder.send(d)
	consumer.expect(lp(d, ulc(localCost)))
	consumer.hit("/p/a", d)

	consumer.send(unread)
	n.expectForwarder(ndnPort, "frozen")
	n.expectPrinted("doctor", "warning", "does not read its socket")
	consumer.send(bypassed)

	forwarder.listen(socket, asItIs)
	forwarder.expect(unread)
	forwarder.expect(bypassed)
	n.expectForwarder(ndnPort, "listening")
	consumer.fetchLocal(forwarder, "/p/c", 100)
	consumer.hit("/p/a", d)
	n.expectLoggedOnce("has stopped reading")
}

func TestFrontSaysThatItHasNoForwarder(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	n.runFront([]*link{n.link()})
	n.expectLoggedOnce("no forwarder listens")
	n.expectPrinted("status", "Forwarder", "none listens")
	n.expectPrinted("doctor", "warning", "none listens", "fix: start the forwarder")
	if r := n.ask("status"); strings.Contains(r.stdout, "Bypassed") || strings.Contains(r.stdout, "Marked") {
		t.Errorf("want no counter that is zero: %v", r)
	}
}

func TestFrontLeavesTappedInterestsToTheForwarder(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	l := n.link()
	consumer := overEther(l)
	n.runFront([]*link{l}, "--local-cost", fmt.Sprint(localCost))
	expectTapped := func(want bool) {
		t.Helper()
		n.expectWatched(fmt.Sprint("tapped ", want), func(s watchedStatus) bool { return s.Faces[0].Tapped == want })
	}
	tapped, _ := etherForwarder(consumer, unix.ETH_P_ALL)
	expectTapped(true)
	d := consumer.fetchLocal(tapped, "/p/a", 100)
	consumer.forward(tapped, interest("/p/a"))
	n.expectBypassed("overheard", 1)
	expectNothing(consumer)
	n.expectLoggedOnce("tapped: a tap")
	n.expectPrinted("status", "Tapped", l.near.Name)
	n.expectPrinted("doctor", "note", "tap", "only at XDP")

	// Beside a forwarder that binds the EtherType, the tap is only tcpdump.
	bound, _ := etherForwarder(consumer, etherTypeNDN)
	expectTapped(false)
	consumer.hit("/p/a", d)
	expectNothing(bound)
}

func TestFrontEmptiesForANewTappingForwarderButNotForTcpdump(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	l := n.link()
	consumer := overEther(l)
	forwarder, socket := etherForwarder(consumer, unix.ETH_P_ALL)
	tcpdump := packetSocket(t, l.near, unix.ETH_P_ALL)
	n.runFront([]*link{l}, "--local-cost", fmt.Sprint(localCost))
	consumer.fetchLocal(forwarder, "/p/a", 100)

	must(t, tcpdump.Close())
	n.change("reload") // which looks at the sockets
	n.expectPrinted("status", "Forwarder", "tapped")
	if r := n.ask("cache", "list"); !strings.Contains(r.stdout, "/p/a") {
		t.Fatalf("the store was emptied: %v", r)
	}

	etherForwarder(consumer, unix.ETH_P_ALL)
	must(t, socket.Close())
	n.expectLoggedOnce("emptied the store")
}

func TestQueueLimitFollowsTheQdisc(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "tc")
	n, consumer, _ := router(t, overUDP)
	const frame = 1514
	for _, step := range []struct {
		command string
		want    int
	}{
		{"tc qdisc add dev %s root handle 1: tbf rate 100mbit burst 32k limit 70000", 70000},
		{"tc qdisc change dev %s root handle 1: tbf rate 100mbit burst 32k limit 90000", 90000},
		{"tc qdisc add dev %s parent 1:1 pfifo limit 20", 20 * frame},
		{"tc qdisc replace dev %s root handle 2: bfifo limit 5000", 5000},
		{"tc qdisc replace dev %s root handle 3: pfifo_fast", 1000 * frame},
		{"ip link set %s txqueuelen 50", 50 * frame},
		{"tc qdisc del dev %s root", 0},
	} {
		configure(t, n.ns, step.command, consumer.link.near.Name)
		n.expectWatched(fmt.Sprint(step.want, " after ", step.command), func(s watchedStatus) bool { return s.Faces[0].QueueLimit == step.want })
	}
}

func TestDoctorFindsAForwarderBehindAPublishedPort(t *testing.T) {
	t.Parallel()
	nsenter := testenv.Tool(t, "nsenter")
	testenv.Tool(t, "nft")
	host := newNode(t)
	lan, bridge := host.link(), host.link()
	container := bridge.reversed()
	container.farIP = lan.farIP
	configure(t, bridge.far.Namespace, "ip route add default via %s", bridge.nearIP)
	configure(t, host.ns, "echo 1 >/proc/sys/net/ipv4/ip_forward; nft 'add table ip t; add chain ip t in {type nat hook prerouting priority -100;};"+
		"add rule ip t in iif %s udp dport %d dnat to %s'", lan.near.Name, ndnPort, bridge.farIP)
	consumer := overUDP(lan)
	forwarder, _ := listeningForwarder(container)
	host.runFront([]*link{lan})
	for range 2 {
		consumer.forward(forwarder, interest("/p/a"))
		forwarder.forward(consumer, freshData("/p/a", 100))
	}
	host.expectPrinted("doctor", "warning", "DNAT", bridge.farIP.String(), "nsenter --net", "host networking")

	listeningForwarder(lan) // as docker-proxy holds the port
	host.expectPrinted("doctor", "warning", "DNAT")

	host.agent.stop(syscall.SIGTERM)
	inside := &node{t: t, ns: bridge.far.Namespace, binary: binary, stateDir: host.stateDir}
	inside.agent = start(t, host.ns, exec.Command(nsenter, "--net="+inside.ns.Path(), binary, "run", "--interface", bridge.far.Name,
		"--state-dir", inside.stateDir, "--metrics", metricsAddr, "--policy", "lce-lru", "--local-cost", fmt.Sprint(localCost)))
	inside.agent.await(func() error { _, err := inside.scrape(); return err })
	consumer.hit("/p/a", consumer.fetchLocal(forwarder, "/p/a", 100))
	inside.expectPrinted("doctor", "ok", "forwarder", "it listens")
}
