package tests

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// otherHost is the link as a further address at its far end has it.
func (l *link) otherHost(number int) *link {
	host := *l
	for range number {
		host.farIP = host.farIP.Next()
	}
	address, err := netlink.ParseAddr(netip.PrefixFrom(host.farIP, host.farIP.BitLen()).String())
	must(l.t, err)
	address.Flags = unix.IFA_F_NODAD
	must(l.t, l.far.Namespace.Netlink().AddrAdd(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: l.far.Index}}, address))
	return &host
}

const requireESP = "tmpl proto esp mode transport level required"

// Each kind of policy shuts out one peer on each link, while another is left alone.
func TestHostPolicyShutsPeersOutAndLetsThemBack(t *testing.T) {
	t.Parallel()
	policies := []struct{ name, command, line string }{
		{"input", "nft", "add rule inet f input IP saddr PEER drop"},
		{"output", "nft", "add rule inet f output IP daddr PEER drop"},
		{"source-port", "nft", "add rule inet f output IP daddr PEER udp sport 6363 drop"},
		{"ipsec-in", "ip", "xfrm policy add src PEER dst HOST proto udp dport 6363 dir in " + requireESP},
		{"ipsec-out", "ip", "xfrm policy add src HOST dst PEER proto udp sport 6363 dir out " + requireESP},
		{"blackhole", "ip", "route add blackhole PEER proto 99"},
		{"rp-filter", "ip", "route add PEER dev lo proto 99"},
	}
	for _, r := range []role{withFaces, noForwarder, listening, inFront} {
		t.Run(string(r), func(t *testing.T) {
			t.Parallel()
			g := newGuarded(t, r)
			spared, shut, script := map[string]*peer{}, map[string]*peer{}, map[string]string{}
			for i := range 4 {
				version, gro := 4+i&2, i&1 == 1
				l, suffix := g.lan(version, gro), fmt.Sprintf("-udp%d-gro-%t", version, gro)
				spared["spared"+suffix] = g.consumer("spared"+suffix, l)
				for j, p := range policies {
					if p.name == "rp-filter" && version == 6 {
						continue
					}
					host := l.otherHost(j + 1)
					shut[p.name+suffix] = g.consumer(p.name+suffix, host)
					words := strings.NewReplacer("IP", map[int]string{4: "ip", 6: "ip6"}[version], "PEER", host.farIP.String(), "HOST", l.nearIP.String())
					script[p.command] += words.Replace(p.line) + "\n"
				}
			}
			configure(t, g.ns, "echo 1 >/proc/sys/net/ipv4/conf/all/rp_filter")
			g.filter()
			g.start()
			allowed, refused := startStreams(spared), startStreams(shut)
			for _, s := range refused {
				s.awaitServed(time.Time{})
			}
			began := time.Now()
			for _, s := range refused {
				s.expectNoLoss(began)
			}

			configure(t, g.ns, "echo '%s' | nft -f -; echo '%s' | ip -batch -", script["nft"], script["ip"])
			changed := time.Now()
			for _, s := range refused {
				s.expectRefused(changed.Add(takesEffect))
			}

			configure(t, g.ns, "nft 'flush chain inet f input; flush chain inet f output'; ip xfrm policy flush; ip route flush proto 99; ip -6 route flush proto 99")
			changed = time.Now()
			for _, s := range refused {
				s.awaitServed(changed)
				s.await("was let back late", changed.Add(takesEffect), time.Now(), func(_, unanswered int) bool { return unanswered == 0 })
			}
			for _, s := range allowed {
				s.expectNoLoss(changed)
			}
			if hits := g.status().Total.Hits; hits == 0 {
				t.Error("the node answered nothing itself")
			}
			g.expectNoICMP()
		})
	}
}

func startStreams(peers map[string]*peer) (streams []*stream) {
	for name, p := range peers {
		streams = append(streams, startStream(name, p, "/p"))
	}
	return streams
}

func TestStatefulFirewallNeedsAnOpenPortOnlyForConsumers(t *testing.T) {
	t.Parallel()
	g := newGuarded(t, withFaces)
	g.upstream("up6", "/q", 6)
	open := g.lan(6, true)
	invited, early := g.consumer("invited", open), g.consumer("early", g.lan(4, false))
	g.start()
	g.awaitFirewall("none")
	allowed, before := startStream("invited", invited, "/q"), startStream("early", early, "/p")
	allowed.awaitServed(time.Time{})
	before.awaitServed(time.Time{})
	// Data that left under the new rules would open them to its consumer, as a forwarder's would.
	before.stop()

	g.dropByDefault("iifname " + open.near.Name + " udp dport 6363 accept")
	g.awaitFirewall("leased")
	after := startStream("early", early, "/p")
	after.expectRefused(time.Time{})
	g.awaitFace("early", downBecause("UDP port 6363"))
	g.expectFinding("face", "warning", "early is down: the host's policy blocks")

	g.nft("add rule inet f user udp dport 6363 iifname != %s accept", g.up.near.Name)
	after.awaitServed(time.Now())
	g.awaitFace("early", isUp)

	g.nft("flush ruleset")
	g.awaitFirewall("none")
	allowed.awaitServed(time.Now())
	allowed.expectNoLoss(time.Now())
	g.expectNoICMP()
}

func TestUnleasableRuleStopsTheNodeUntilItIsRemoved(t *testing.T) {
	t.Parallel()
	const rule = "add rule inet f input udp dport 6363 limit rate over 100000/second drop"
	t.Run("router", func(t *testing.T) {
		t.Parallel()
		g := newGuarded(t, withFaces)
		c := g.consumer("down", g.lan(4, true))
		g.filter()
		g.start()
		s := startStream("down", c, "/p")
		s.awaitServed(time.Time{})
		g.nft(rule)
		g.awaitFirewall("unleasable")
		s.expectRefused(time.Now())
		g.awaitFace("down", downBecause("(limit)"))
		g.awaitFace("up", downBecause("(limit)"))
		if r := g.ask("status"); !strings.Contains(r.stdout, "no lease can honour") {
			t.Errorf("status does not name the rule: %v", r)
		}
		g.expectFinding("firewall", "error", "inet f input handle")

		g.nft("flush chain inet f input")
		s.awaitServed(time.Now())
		g.awaitFace("up", isUp)

		g.nft(rule+"; add rule inet f input ip saddr %s drop", c.link.farIP)
		g.awaitFirewall("unleasable")
		g.settings["datapath.firewall"] = "ignore"
		g.reload(g.config())
		g.awaitFirewall("ignored")
		s.awaitServed(time.Now())
		g.awaitFace("up", isUp)
		g.expectNoICMP()
	})
	t.Run("front", func(t *testing.T) {
		t.Parallel()
		g := newGuarded(t, inFront)
		c := g.consumer("down", g.lan(4, true))
		g.filter()
		g.nft(rule)
		g.start()
		g.awaitFirewall("unleasable")
		s := startStream("down", c, "/p")
		s.awaitServed(time.Time{})
		s.awaitServed(time.Now())
		g.expectFinding("firewall", "warning", "inet f input handle")
		g.expectCount(anyFace, "hit", 0)

		g.nft("flush chain inet f input")
		eventually(t, func() error {
			if g.status().Total.Hits == 0 {
				return errors.New("no hit without the rule")
			}
			return nil
		})
		s.expectNoLoss(time.Now())
	})
}
