package tests

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

// listener is a router that listens on a link, with the route to /p.
type listener struct {
	*node
	lan      *link
	producer *peer
	face     string // that counts its on-demand faces
}

func newListener(t *testing.T, ipVersion int) *listener {
	n := newNode(t)
	l := &listener{node: n, lan: n.linkOverIP(ipVersion), producer: n.peer("up", withGRO(overUDP)(n.link()), upCost)}
	l.face = "listen@" + l.lan.near.Name
	n.route("/p", "up")
	return l
}

func (l *listener) configWith(keys string) string {
	return fmt.Sprintf("%slisten:\n  - {interface: %s, %s}\n", l.config(), l.lan.near.Name, keys)
}

func (l *listener) expectOnDemand(peers ...*peer) {
	l.t.Helper()
	var want []string
	for _, p := range peers {
		want = append(want, l.lan.near.Name+" "+p.uri)
	}
	type listing struct {
		OnDemandFaces []struct{ Interface, Remote string } `json:"guests"`
	}
	eventually(l.t, func() error {
		var got []string
		for _, g := range decode[listing](l.t, l.ask("status", "--json")).OnDemandFaces {
			got = append(got, g.Interface+" "+g.Remote)
		}
		if !slices.Equal(got, want) {
			return fmt.Errorf("the on-demand faces are %q, want %q", got, want)
		}
		return nil
	})
}

func TestEachOnDemandFaceIsAFaceOfItsOwn(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name      string
		ipVersion int
		over      transport
	}{{"ether+gro", 4, withGRO(overEther)}, {"udp4", 4, overUDP}, {"udp6+gro", 6, withGRO(overUDP)}} {
		t.Run(c.name, func(t *testing.T) {
			l := newListener(t, c.ipVersion)
			a, b, late, producer := c.over(l.lan), c.over(l.lan), c.over(l.lan), l.producer
			must(t, l.lan.near.SetTxChecksum(false)) // so that the receiving sockets verify each checksum
			l.runConfig(l.configWith(""))
			l.agent.stop(syscall.SIGKILL)

			d := a.fetch(producer, "/p/first", 100, upCost)
			b.hit("/p/first", d)
			a.hit("/p/first", d)

			// Each gets Data once, however many of its Interests that answers.
			asked := interest("/p/both")
			a.forward(producer, asked)
			b.send(asked)
			b.expect(nackOf(asked, nackDuplicate))
			b.send(interest("/p/both"))
			b.forward(producer, interest("/p/both", mustBeFresh))
			d = data("/p/both", 100)
			producer.send(d)
			a.expect(lp(d, ulc(upCost)))
			b.expect(lp(d, ulc(upCost)))

			asked = interest("/p/refused")
			b.forward(producer, asked)
			producer.send(nackOf(asked, nackCongestion))
			b.expect(nackOf(asked, nackCongestion))

			a.send(reliably(interest("/p/both"), 7, nil))
			a.expect(lp(d, tlv(tAck, u64(7)), ulc(0)))
			asked = interest("/p/acknowledged")
			b.send(reliably(asked, 8, nil))
			producer.expect(asked)
			b.expect(tlv(tLpPacket, tlv(tAck, u64(8))))

			asked, d = interest("/p/large"), data("/p/large", 4000)
			late.sendAll(inFragments(asked, 20, 1))
			producer.expect(asked)
			producer.sendAll(inFragments(d, 1200, 1))
			late.expectFragments(d, nil, upCost)

			l.expectOnDemand(a, b, late)
			expectNothing(a, b, late, producer)
		})
	}
}

func TestOnDemandFacesAreBoundedAndIdleOut(t *testing.T) {
	t.Parallel()
	l := newListener(t, 4)
	first, second, producer := overUDP(l.lan), overEther(l.lan), l.producer
	l.runConfig(l.configWith("max_faces: 1"))
	first.forward(producer, interest("/p/kept"))
	first.forward(producer, interest("/p/orphan"))
	second.send(interest("/p/kept"))
	l.expectCount(l.face, "no_face", 1)

	l.reload(l.configWith("max_faces: 1, idle: 1h"))
	l.expectOnDemand(first)
	d := data("/p/kept", 100)
	producer.send(d)
	first.expect(lp(d, ulc(upCost)))

	l.reload(l.configWith("max_faces: 1, idle: 500ms"))
	l.expectOnDemand()
	second.hit("/p/kept", d)
	producer.send(data("/p/orphan", 100))
	l.expectCount("up", "send_failed", 1)
	expectNothing(first, second, producer)
}

func TestOnlyASoundInterestForThisHostMakesAnOnDemandFace(t *testing.T) {
	t.Parallel()
	l := newListener(t, 4)
	allowed, overEthernet, wire := overUDP(l.lan), overEther(l.lan), tap(t, l.lan.far, etherTypeIPv4)
	l.runConfig(l.configWith("allow: [" + l.lan.farIP.String() + "]"))
	from, to := netip.AddrPortFrom(l.lan.farIP, 7000), netip.AddrPortFrom(l.lan.nearIP, ndnPort)
	other, asked := netip.AddrPortFrom(l.lan.farIP.Next(), ndnPort), interest("/p/a")
	send := func(mac net.HardwareAddr, from, to netip.AddrPort, packet []byte) {
		wire.send(etherFrame(l.lan.far.MAC, mac, etherTypeIPv4, udpPacket(from, to, packet)))
	}
	send(l.lan.near.MAC, other, to, asked)
	send(l.lan.near.MAC, from, other, asked)
	send(net.HardwareAddr{2, 0, 0, 0, 0, 9}, from, to, asked)
	for _, packet := range [][]byte{asked[:len(asked)-1], data("/p/a", 10), nackOf(asked, nackNoRoute)} {
		send(l.lan.near.MAC, from, to, packet)
	}
	overEthernet.send(asked)
	l.expectCount(noFace, "no_face", 7)
	l.expectOnDemand()

	// A reload dismisses an on-demand face that it no longer allows.
	allowed.fetch(l.producer, "/p/b", 100, upCost)
	l.expectOnDemand(allowed)
	l.reload(l.configWith("allow: [192.0.2.0/24]"))
	l.expectOnDemand()
	allowed.send(interest("/p/b"))
	l.expectCount(noFace, "no_face", 8)
	expectNothing(allowed, overEthernet, l.producer)
}

func TestOnDemandFaceGetsNoICMPError(t *testing.T) {
	t.Parallel()
	l := newListener(t, 4)
	peer, host := overUDP(l.lan), tap(t, l.lan.near, etherTypeIPv4)
	l.runConfig(l.configWith(""))
	asked := interest("/nowhere")
	peer.send(asked)
	peer.expect(nackOf(asked, nackNoRoute))
	peer.send(data("/p/unasked", 10))
	l.expectCount(l.face, "unsolicited", 1)
	expectNothing(host)
}

func TestListeningOnABridgeFollowsItsAddresses(t *testing.T) {
	t.Parallel()
	l := newListener(t, 4)
	testenv.Tool(t, "ip")
	l.settings["datapath.xdp"] = "off" // a bridge has no native XDP
	port := l.lan.near.Name
	ip := func(args string) {
		t.Helper()
		if r := start(t, l.ns, exec.Command("ip", strings.Fields(args)...)).wait(); r.code != 0 {
			t.Fatal(r)
		}
	}
	ip("address flush " + port)
	ip("link add br0 up type bridge")
	ip("link set " + port + " master br0")
	if r := start(t, l.ns, l.command(l.configWith(""))).wait(); r.code == 0 || !strings.Contains(r.stderr, "listen on br0") {
		t.Fatalf("on the port: %v", r)
	}
	l.runConfig(l.config() + "listen: [{interface: br0}]\n")
	ip("address add " + l.lan.nearIP.String() + "/24 dev br0")
	peer, asked := overUDP(l.lan), interest("/nowhere")
	eventually(t, func() error {
		if peer.send(asked); len(peer.inbox) == 0 {
			return errors.New("no answer at the new address")
		}
		return nil
	})
	peer.expect(nackOf(asked, nackNoRoute))
}

func TestCrowdOfOnDemandFacesWaitsForOneName(t *testing.T) {
	t.Parallel()
	const room, crowd = 300, 320
	l := newListener(t, 4)
	peers := make([]*peer, crowd)
	for i := range peers {
		peers[i] = overUDP(l.lan)
	}
	l.runConfig(l.configWith(fmt.Sprint("max_faces: ", room)))
	var senders sync.WaitGroup
	for _, p := range peers {
		senders.Go(func() {
			if _, err := p.write(interest("/p/a")); err != nil {
				t.Error(err)
			}
		})
	}
	senders.Wait()
	l.expectCount(l.face, "no_face", crowd-room)
	l.producer.send(data("/p/a", 100))
	eventually(t, func() error {
		if served := slices.DeleteFunc(slices.Clone(peers), func(p *peer) bool { return len(p.inbox) != 1 }); len(served) != room {
			return fmt.Errorf("%d have had the Data once, want %d", len(served), room)
		}
		return nil
	})
}

func TestWrongListenIsRefusedWithTheFix(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	for config, want := range map[string]string{
		"listen: [{interface: a}]":                                     "add a route",
		"forwarder: yes\nlisten: [{interface: a}]":                     "remove listen",
		"forwarder: no\nlisten: [{interface: a}, {interface: a}]":      "listen[1].interface",
		"forwarder: no\nlisten: [{interface: a, allow: [lan]}]":        "listen[0].allow[0]",
		"forwarder: no\nlisten: [{interface: a, max_faces: 70000}]":    "at most 65536",
		"forwarder: no\nlisten: [{interface: a, idle: -1s}]":           "listen[0].idle",
		"forwarder: no\nlisten: [{interface: absent0, max_faces: 10}]": "listen[0].interface: cannot find",
	} {
		if r := start(t, n.ns, n.command(config)).wait(); r.code == 0 || !strings.Contains(r.stderr, want) {
			t.Errorf("%s\nwant %q, got %v", config, want, r)
		}
	}
}
