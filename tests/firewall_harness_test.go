package tests

import (
	"bytes"
	"context"
	bin "encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/internal/testenv"
)

// role is how a node comes by its consumers.
type role string

const (
	withFaces   role = "faces"
	noForwarder role = "no-forwarder" // configured faces too
	listening   role = "listen"
	inFront     role = "front"
)

// takesEffect is the time that a change of the host's policy is promised to need.
const takesEffect = 3 * time.Second

// guarded is a node on a host that has, or will have, a policy. Add links and consumers, then call start.
type guarded struct {
	*node
	role role
	lans []*link
	up   *link // a router's, to the next hop for /p
}

func newGuarded(t *testing.T, r role) *guarded {
	t.Helper()
	g := &guarded{node: newNode(t), role: r}
	if r != inFront {
		g.up = g.upstream("up", "/p", 4)
	}
	return g
}

// upstream adds a next hop that answers every Interest.
func (g *guarded) upstream(name, prefix string, ipVersion int) *link {
	l := g.linkOverIP(ipVersion)
	g.face(name, l, uriOf(l.farIP), upCost)
	g.route(prefix, name)
	answerAt(g.t, l.far.Namespace, l.farIP)
	return l
}

func (g *guarded) lan(ipVersion int, gro bool) *link {
	l := g.linkOverIP(ipVersion)
	must(g.t, l.far.SetGRO(gro))
	if g.lans = append(g.lans, l); g.role == inFront {
		answerAt(g.t, g.ns, l.nearIP)
	}
	return l
}

func (g *guarded) consumer(name string, l *link) *peer {
	p := overUDP(l)
	if g.role == withFaces || g.role == noForwarder {
		g.peer(name, p, 1)
	}
	return p
}

func (g *guarded) config() string {
	var names []string
	for _, l := range g.lans {
		names = append(names, l.near.Name)
	}
	return g.node.config() + map[role]string{
		noForwarder: "forwarder: no\n",
		listening:   "listen: [{interface: " + strings.Join(names, "}, {interface: ") + "}]\n",
		inFront:     "front: {interfaces: [" + strings.Join(names, ", ") + "]}\n",
	}[g.role]
}

// start does not wait for the faces, which the policy may keep down.
func (g *guarded) start() {
	g.t.Helper()
	agent := start(g.t, g.ns, g.command(g.config()))
	g.agent = agent
	g.t.Cleanup(func() {
		if g.t.Failed() {
			g.t.Logf("log:\n%s\nstatus: %v", &agent.stderr, g.ask("status"))
		}
	})
	agent.await(func() error { _, err := g.scrape(); return err })
}

func (n *node) nft(format string, args ...any) {
	n.t.Helper()
	testenv.Tool(n.t, "nft")
	configure(n.t, n.ns, "nft '"+format+"'", args...)
}

// filter gives the host a policy that stops no NDN, and the chains "inet f input" and "inet f output".
func (n *node) filter() {
	n.t.Helper()
	n.nft(`table inet f {
		chain input { type filter hook input priority 0; }
		chain output { type filter hook output priority 0; }
		chain always { type filter hook input priority 1; udp dport 9 drop; }
	}`)
}

// dropByDefault gives the host rules like ufw's, with one of its own in chain "inet f user".
func (n *node) dropByDefault(rule string) {
	n.t.Helper()
	n.nft(`table inet f {
		chain user { %s; }
		chain input {
			type filter hook input priority 0; policy drop
			iif lo accept
			ct state established,related counter accept
			ct state invalid drop
			meta l4proto ipv6-icmp accept
			jump user
			limit rate 3/minute burst 10 packets log prefix "[BLOCK] "
		}
		chain output { type filter hook output priority 0; ct state new,established,related accept; }
	}`, rule)
}

func (n *node) awaitFirewall(state string) {
	n.t.Helper()
	eventually(n.t, func() error {
		if got := decode[struct{ Firewall struct{ State string } }](n.t, n.ask("status", "--json")).Firewall.State; got != state {
			return fmt.Errorf("the firewall is %q, want %q", got, state)
		}
		return nil
	})
}

// expectNoICMP requires that the host has never reported a destination unreachable or a time exceeded.
func (n *node) expectNoICMP() {
	n.t.Helper()
	for file, types := range map[string]string{"snmp": "3|11", "snmp6": "1|3"} {
		must(n.t, n.ns.Do(func() error {
			counters, err := os.ReadFile("/proc/thread-self/net/" + file)
			if sent := regexp.MustCompile(`OutType(` + types + `)\b`).Find(counters); sent != nil {
				return fmt.Errorf("the host has sent ICMP errors: %s in %s", sent, file)
			}
			return err
		}))
	}
}

// A stream's packets have a prefix and a number for a name. A PitToken tells the answers to one name apart.
var (
	streamName = regexp.MustCompile(`\x08\x01([a-z])\x08\x08([0-9a-f]{8})`)
	streamed   = regexp.MustCompile(`\x62\x08([0-9a-f]{8})(?s:.*?)` + streamName.String())
)

func streamData(prefix, id []byte) []byte {
	return tlv(tData, nameTLV(fmt.Sprintf("/%s/%s", prefix, id)), tlv(tMetaInfo, tlv(tFreshness, u32(3_600_000))),
		tlv(tContent, id), tlv(tSigInfo, tlv(tSigType, []byte{0})), tlv(tSigValue))
}

// answerAt answers streams from port 6363, which it shares as forwarders do. Only Interests may reach it.
func answerAt(t *testing.T, ns *netlab.Namespace, ip netip.Addr) {
	t.Helper()
	shared := net.ListenConfig{Control: shareAddress}
	var conn net.PacketConn
	must(t, ns.Do(func() (err error) {
		conn, err = shared.ListenPacket(t.Context(), "udp", netip.AddrPortFrom(ip, ndnPort).String())
		return err
	}))
	must(t, conn.(*net.UDPConn).SetReadBuffer(4<<20))
	var serving sync.WaitGroup
	t.Cleanup(func() { conn.Close(); serving.Wait() })
	serving.Go(func() {
		buf := make([]byte, 1<<16)
		for size, from, err := conn.ReadFrom(buf); err == nil; size, from, err = conn.ReadFrom(buf) {
			name := streamName.FindSubmatch(buf[:size])
			if name == nil || bytes.HasSuffix(buf[:size], streamData(name[1], name[2])) {
				t.Errorf("%s received %x, which is no Interest", ip, buf[:size])
				continue
			}
			var token []byte
			if m := streamed.FindSubmatch(buf[:size]); m != nil {
				token = tlv(tPitToken, m[1])
			}
			_, _ = conn.WriteTo(lp(streamData(name[1], name[2]), token), from) // the policy may refuse it
		}
	})
}

// stream is a consumer that asks steadily, whether or not it is answered, and never asks again.
// Every other Interest is for a name that it has asked for before. Only their Data may reach it.
type stream struct {
	t    *testing.T
	name string
	hush func() // ends the asking
	end  func() // and the reading

	mu       sync.Mutex
	sent     []time.Time
	answered map[int]bool
}

const streamPeriod = 50 * time.Millisecond

func startStream(name string, p *peer, prefix string) *stream {
	s := &stream{t: p.t, name: name, answered: map[int]bool{}}
	s.hush = background(p.t, func(ctx context.Context) {
		own := bin.BigEndian.Uint32(nonce()[2:]) << 16
		for serial := uint32(0); ctx.Err() == nil; serial++ {
			s.mu.Lock()
			s.sent = append(s.sent, time.Now())
			id := own | serial
			if serial%2 == 0 && s.answered[0] { // not sooner, since one Data would answer both
				id = own
			}
			s.mu.Unlock()
			_, _ = p.write(lp(interest(fmt.Sprintf("%s/%08x", prefix, id)), tlv(tPitToken, fmt.Appendf(nil, "%08x", serial)))) // a failure shows as a loss
			time.Sleep(streamPeriod)
		}
	})
	s.end = background(p.t, func(ctx context.Context) {
		for {
			select {
			case <-ctx.Done():
				return
			case packet := <-p.inbox:
				s.take(packet)
			}
		}
	})
	return s
}

// background runs work until the test ends, or until the result is called.
func background(t *testing.T, work func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var done sync.WaitGroup
	done.Go(func() { work(ctx) })
	t.Cleanup(done.Wait)
	return func() { cancel(); done.Wait() }
}

// stop requires that nothing was lost, and frees the peer for other use.
func (s *stream) stop() {
	s.t.Helper()
	s.hush()
	s.expectNoLoss(time.Now())
	s.end()
}

func (s *stream) take(packet []byte) {
	m := streamed.FindSubmatch(packet)
	if m == nil || !bytes.HasSuffix(packet, streamData(m[2], m[3])) {
		s.t.Errorf("%s received %x, which is not its Data", s.name, packet)
		return
	}
	var serial int
	_, _ = fmt.Sscanf(string(m[1]), "%x", &serial) // the pattern has checked it
	s.mu.Lock()
	defer s.mu.Unlock()
	s.answered[serial] = true
}

// count says how many of the Interests sent between two times were answered, and how many were not.
func (s *stream) count(from, to time.Time) (answered, unanswered int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for serial, at := range s.sent {
		switch {
		case at.Before(from) || at.After(to):
		case s.answered[serial]:
			answered++
		default:
			unanswered++
		}
	}
	return answered, unanswered
}

func (s *stream) await(what string, from, to time.Time, ok func(answered, unanswered int) bool) {
	s.t.Helper()
	eventually(s.t, func() error {
		if answered, unanswered := s.count(from, to); !ok(answered, unanswered) {
			return fmt.Errorf("%s %s: %d Interests were answered and %d were not", s.name, what, answered, unanswered)
		}
		return nil
	})
}

// awaitServed waits for a hit's and a miss's worth of answers to what is sent from a time on.
func (s *stream) awaitServed(from time.Time) {
	s.t.Helper()
	s.await("is not served", from, time.Now().Add(patience), func(answered, _ int) bool { return answered >= 4 })
}

// expectRefused requires that nothing is answered that is sent from a time on, and waits for some such.
func (s *stream) expectRefused(from time.Time) {
	s.t.Helper()
	end := time.Now().Add(patience)
	s.await("has stopped", from, end, func(answered, unanswered int) bool { return answered+unanswered >= 6 })
	if answered, _ := s.count(from, end); answered > 0 {
		s.t.Errorf("%s had %d answers after it should have been shut out", s.name, answered)
	}
}

// expectNoLoss waits for the answer to every Interest up to a time.
func (s *stream) expectNoLoss(until time.Time) {
	s.t.Helper()
	s.await("has losses", time.Time{}, until, func(answered, unanswered int) bool { return answered > 0 && unanswered == 0 })
}
