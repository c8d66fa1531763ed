package tests

import (
	"syscall"
	"testing"
	"time"

	"github.com/utilcache/utilcache/internal/measure/forwarder"
	"github.com/utilcache/utilcache/internal/testenv"
)

const openPort = "udp dport 6363 accept"

func TestReloadAndRestartLoseNothingUnderAFirewall(t *testing.T) {
	t.Parallel()
	for _, r := range []role{listening, inFront} {
		t.Run(string(r), func(t *testing.T) {
			t.Parallel()
			g := newGuarded(t, r)
			peers := map[string]*peer{"udp4": g.consumer("", g.lan(4, true)), "udp6": g.consumer("", g.lan(6, false))}
			g.dropByDefault(openPort)
			g.start()
			streams := startStreams(peers)
			expectNoLoss := func() {
				t.Helper()
				now := time.Now()
				for _, s := range streams {
					s.awaitServed(now)
					s.expectNoLoss(time.Now())
				}
			}
			expectNoLoss()
			if r == listening {
				g.routes = nil
				g.upstream("next", "/p", 6)
			}
			g.reload(g.config())
			expectNoLoss()
			g.agent.stop(syscall.SIGUSR2)
			g.start()
			expectNoLoss()
			g.expectNoICMP()
		})
	}
}

func TestWithNoAgentOnlyKnownPeersAreServedAndNotForLong(t *testing.T) {
	t.Parallel()
	const surelyServed, surelyNot = 8 * time.Second, 11 * time.Second
	t.Run("router", func(t *testing.T) {
		t.Parallel()
		g := newGuarded(t, listening)
		g.upstream("idle", "/q", 6)
		secret := g.upstream("secret", "/s", 4)
		lan := g.lan(4, true)
		known, slow, barred, curious := g.consumer("", lan), g.consumer("", lan), g.consumer("", lan.otherHost(1)), g.consumer("", lan)
		g.filter()
		g.start()
		steady, blocked := startStream("known", known, "/p"), startStream("blocked", barred, "/p")
		blocked.awaitServed(time.Time{})
		for _, p := range []*peer{slow, curious} {
			s := startStream("slow", p, "/p")
			s.awaitServed(time.Time{})
			s.stop()
		}
		g.nft("add rule inet f input ip saddr %s drop", barred.link.farIP)
		configure(t, g.ns, "ip xfrm policy add dst %s dir out %s", secret.farIP, requireESP)
		blocked.expectRefused(time.Now().Add(takesEffect))
		g.awaitFace("secret", downBecause("what is sent to it"))
		wire := tap(t, secret.far, etherTypeIPv4)

		g.agent.stop(syscall.SIGUSR2)
		gone := time.Now()
		// Its own lease has lapsed, and its next hop has never had one to be heard.
		lapsed := startStream("slow", slow, "/q")
		newcomer := startStream("newcomer", g.consumer("", lan), "/p")
		time.Sleep(takesEffect)
		asked := interest("/s/private")
		curious.send(asked)
		curious.expect(nackOf(asked, nackNoRoute))
		expectNothing(wire)

		for _, s := range []*stream{steady, lapsed} {
			s.expectRefused(gone.Add(surelyNot))
			s.expectNoLoss(gone.Add(surelyServed))
		}
		blocked.expectRefused(gone)
		newcomer.expectRefused(gone)
		g.expectNoICMP()
	})
	t.Run("front", func(t *testing.T) {
		t.Parallel()
		n := newNode(t)
		l := n.link()
		n.filter()
		n.runFront([]*link{l})
		known, newcomer := l.neighbour(), l.neighbour()
		d := data("/p/a", 100, tlv(tFreshness, u32(3_600_000)))
		fetch := func(c neighbour) {
			t.Helper()
			c.passUp(interest("/p/a"))
			c.forwarder.send(d)
			c.receive()
		}
		fetch(known)
		n.agent.stop(syscall.SIGKILL)
		gone := time.Now()
		time.Sleep(takesEffect)
		known.hit("/p/a", d)
		fetch(newcomer)
		fetch(newcomer)
		time.Sleep(time.Until(gone.Add(surelyNot)))
		fetch(known)
		fetch(known)
	})
}

func TestUnitCapabilitiesSufficeForLeases(t *testing.T) {
	t.Parallel()
	g := newGuarded(t, withFaces)
	c := g.consumer("down", g.lan(6, false))
	g.dropByDefault(openPort)
	s := newService(t, g.node)
	s.awaitFaces(s.start(unitSetting(t, "AmbientCapabilities")), 2)
	g.awaitFirewall("leased")
	startStream("down", c, "/p").awaitServed(time.Time{})
}

// What the router has no route for is its forwarder's, also after it has been through the agent.
func TestRouterSharesItsPortWithAForwarderUnderAFirewall(t *testing.T) {
	t.Parallel()
	g := newGuarded(t, withFaces)
	l, other := g.lan(4, false), g.lan(4, false)
	peers := map[string]*peer{"/p": g.consumer("routed", l), "/h": g.consumer("hosted", l)}
	answerAt(t, g.ns, l.nearIP)
	c := other.neighbour()
	g.face("large", other, other.udpURI(), 1)
	g.dropByDefault(openPort)
	g.start()
	for prefix, p := range peers {
		s := startStream(prefix, p, prefix)
		s.awaitServed(time.Time{})
		s.stop()
	}

	// Fragments left over in the host would draw an ICMP error when they time out.
	c.passUp(data("/h/large", 8000))
	configure(t, g.ns, "grep 'FRAG: inuse 0 ' /proc/net/sockstat")
	expectNothing(c.forwarder)
}

func TestNFDBehindAFrontCacheAndAFirewall(t *testing.T) {
	testenv.NFD(t)
	n := newNode(t)
	n.dropByDefault(openPort)
	f := frontOfNFD(n, n.link(), forwarder.NFDOptions{}, udpFace)
	n.awaitFirewall("leased")
	f.fetchTwice(f.object, fileFrom(t, f.client.Forwarder))
}

func TestNDNDBehindAFrontCacheAndAFirewall(t *testing.T) {
	testenv.NDND(t)
	n := newNode(t)
	l := n.link()
	must(t, l.near.Shape(gentleRate)) // unshaped, two ndnd overflow a socket and often give up, with no node between
	n.dropByDefault(openPort)
	server := startNDND(t, n.ns, forwarder.NDNDOptions{})
	client := startNDND(t, l.far.Namespace, forwarder.NDNDOptions{NoStore: true})
	n.runFront([]*link{l})
	n.awaitFirewall("leased")
	object := newObject(nfdObjectSize)
	must(t, server.Publish(t.Context(), fileName, object))
	must(t, client.Route(bounded(t), fileName, uriOf(l.nearIP)))
	n.fetchTwice(object, fileFrom(t, client))
}
