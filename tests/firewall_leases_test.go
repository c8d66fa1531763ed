package tests

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

// Whatever comes from a peer with no lease goes through the agent, and must come out the same.
func TestNothingIsLostForWantOfALease(t *testing.T) {
	t.Parallel()
	for _, version := range []int{4, 6} {
		t.Run(fmt.Sprint("udp", version), func(t *testing.T) {
			t.Parallel()
			n := newNode(t)
			l := &listener{node: n, lan: n.linkOverIP(version)}
			must(t, l.lan.far.SetGRO(version == 6))
			up := n.linkOverIP(version)
			producers := map[string]*peer{}
			for _, name := range []string{"p", "ip", "lp"} {
				producers[name] = n.peer(name, overUDP(up), upCost)
				n.route("/"+name, name)
			}
			producer := producers["p"]
			n.dropByDefault("iifname " + l.lan.near.Name + " udp dport 6363 accept")
			n.runConfig(l.configWith(""))

			slow := overUDP(l.lan)
			stored := slow.fetch(producer, "/p/stored", 100, upCost)
			byIP, byLP := overUDP(l.lan), overUDP(l.lan)
			byIP.forward(producers["ip"], interest("/ip/large"))
			byLP.forward(producers["lp"], interest("/lp/large"))
			late := time.After(takesEffect + time.Second) // by when every lease of theirs has lapsed

			const burst = 200
			eager := overUDP(l.lan)
			for range burst {
				eager.send(interest("/p/stored"))
			}
			for range burst {
				eager.expect(lp(stored, ulc(0)))
			}

			fragmented := overUDP(l.lan)
			fragmented.sendAll(inFragments(interest("/p/stored"), 10, 1))
			fragmented.expect(lp(stored, ulc(0)))

			const tIgnorable = 1000
			long := overUDP(l.lan)
			long.send(interest("/p/stored", tlv(tIgnorable, []byte(strings.Repeat("x", 3000)))))
			long.expect(lp(stored, ulc(0)))

			<-late
			d := data("/ip/large", 8000)
			producers["ip"].send(d)
			byIP.expectFragments(d, nil, upCost)
			d = data("/lp/large", 8000)
			producers["lp"].sendAll(inFragments(d, 1200, 1))
			byLP.expectFragments(d, nil, upCost)
			slow.hit("/p/stored", stored)

			expectNothing(slow, byIP, byLP, eager, fragmented, long, producer, producers["ip"], producers["lp"])
			n.expectNoICMP()
		})
	}
}
