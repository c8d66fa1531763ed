package tests

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
)

func downBecause(reason string) func(faceState) bool {
	return func(f faceState) bool { return !f.Up && strings.Contains(f.Reason, reason) }
}

// changeAddress adds or deletes the address of a link's near end.
func (l *link) changeAddress(verb string) {
	l.t.Helper()
	prefix, options := netip.PrefixFrom(l.nearIP, 24), ""
	if l.nearIP.Is6() {
		prefix, options = netip.PrefixFrom(l.nearIP, 64), "nodad"
	}
	configure(l.t, l.near.Namespace, "ip address %s %s dev %s %s", verb, prefix, l.near.Name, options)
}

// The node's neighbour entry is left as it is, so only a probe can find the hop dead.
func TestDeadNextHopFailsOverAndBack(t *testing.T) {
	t.Parallel()
	for _, version := range []int{4, 6} {
		t.Run(fmt.Sprint("udp", version), func(t *testing.T) {
			t.Parallel()
			n := newNode(t)
			l := n.linkOverIP(version)
			consumer, first, spare := n.peer("down", overUDP(n.link()), 1), n.peer("up", overUDP(l), upCost), n.peer("spare", overUDP(n.link()), upCost)
			n.route("/p", "spare, cost: 20")
			n.route("/p", "up")
			configure(t, n.ns, "cd /proc/sys/net/ipv%d/neigh/%s; echo 100 >retrans_time_ms; echo 600000 >base_reachable_time_ms", version, l.near.Name)
			n.run()
			consumer.fetch(first, "/p/before", 100, upCost)

			l.reversed().changeAddress("del")
			n.awaitFace("up", downBecause(l.farIP.String()+" does not answer"))
			consumer.fetch(spare, "/p/during", 100, upCost)

			l.reversed().changeAddress("add")
			n.awaitFace("up", isUp)
			consumer.fetch(first, "/p/after", 100, upCost)
			expectNothing(first, spare)
		})
	}
}

func TestLiveNextHopOutlastsItsEntry(t *testing.T) {
	t.Parallel()
	n, consumer, producer := router(t, overUDP)
	l, fetched := producer.link, 0
	for _, change := range []string{"flush", "change %s nud stale", "change %s nud failed", "flush"} {
		configure(t, n.ns, "ip neigh %s dev %s", strings.Replace(change, "%s", l.farIP.String(), 1), l.near.Name)
		eventually(t, func() error {
			fetched++
			consumer.fetch(producer, fmt.Sprint("/p/", fetched), 100, upCost)
			entries, err := n.ns.Netlink().NeighList(l.near.Index, 0)
			must(t, err)
			const reachableOrDelay = 0x02 | 0x08
			if len(entries) != 1 || entries[0].State&reachableOrDelay == 0 {
				return fmt.Errorf("after %q the agent has not used the entry: %+v", change, entries)
			}
			return nil
		})
	}
	if log := n.agent.stderr.String(); strings.Contains(log, "face is down") {
		t.Error("a face went down")
	}
}

func TestLocalAddressGoesAndReturns(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		version int
		given   bool
	}{"chosen": {4, false}, "given": {4, true}, "chosen6": {6, false}} {
		t.Run(name, func(t *testing.T) {
			n := newNode(t)
			l := n.linkOverIP(c.version)
			consumer, spare, first := n.peer("down", overUDP(n.link()), 1), n.peer("spare", overUDP(n.link()), upCost), n.peer("up", overUDP(l), upCost)
			if c.given {
				n.faceOption(fmt.Sprintf(`local: "udp4://%s"`, l.nearIP))
			}
			n.route("/p", "up")
			n.route("/p", "spare, cost: 20")
			n.run()

			l.changeAddress("del")
			n.awaitFace("up", downBecause(l.nearIP.String()+" is gone"))
			n.reload(n.config())
			consumer.fetch(spare, "/p/during", 100, upCost)

			l.changeAddress("add")
			n.awaitFace("up", isUp)
			consumer.fetch(first, "/p/after", 100, upCost)
		})
	}
}

func TestSourceRulesChooseTheRoute(t *testing.T) {
	t.Parallel()
	eachIPVersion(t, func(t *testing.T, version int) {
		n := newNode(t)
		path := n.narrowPath(version)
		configure(t, n.ns, "ip route del %s; ip route add %s via %s mtu %d table 7",
			netip.PrefixFrom(path.farIP, path.farIP.BitLen()-8).Masked(), path.farIP, path.first.farIP, narrowMTU)
		rule := func(verb string) { configure(t, n.ns, "ip -%d rule %s from %s lookup 7", version, verb, path.nearIP) }
		rule("add")
		chosen, given := n.peer("chosen", overUDP(path.link), 1), n.peer("given", overUDP(path.link), upCost)
		n.faceOption(fmt.Sprintf(`local: "udp://%s"`, netip.AddrPortFrom(path.nearIP, ndnPort)))
		n.route("/p", "given")
		n.run()
		chosen.fetch(given, "/p/a", 100, upCost)
		n.awaitFace("given", func(f faceState) bool { return f.MTU == narrowMTU })

		rule("del")
		n.awaitFace("chosen", isDown)
		rule("add")
		n.awaitFace("chosen", isUp)
	})
}
