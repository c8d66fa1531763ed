package tests

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

// expectFinding requires that doctor makes a finding, and exits 1 only if that is an error.
func (n *node) expectFinding(check, level, text string, args ...string) {
	n.t.Helper()
	type finding struct{ Level, Check, Message, Fix string }
	var findings []finding
	r := n.ask(append([]string{"doctor", "--json"}, args...)...)
	must(n.t, json.Unmarshal([]byte(r.stdout), &findings))
	if (r.code == 1) != (level == "error") || !slices.ContainsFunc(findings, func(f finding) bool {
		return f.Check == check && f.Level == level && strings.Contains(f.Message+f.Fix, text)
	}) {
		n.t.Errorf("want %s on %s, with %q: %v", level, check, text, r)
	}
}

func TestDoctorReadsTheHostsPolicy(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "nft")
	n := newNode(t)
	l := n.link()
	config := func(face, rest string) []string {
		return []string{"-c", writeNodeConfig(t, fmt.Sprintf("faces: [{name: a, interface: %s, %s}]\nroutes: [{prefix: /p, face: a}]\n%s", l.near.Name, face, rest))}
	}
	remote := fmt.Sprintf("remote: %q", l.udpURI())
	front, router := []string{"-i", l.near.Name}, config(remote, "")
	configure(t, n.ns, "echo 2 >/proc/sys/net/ipv4/conf/all/rp_filter")
	n.expectFinding("firewall", "ok", "no policy", router...)

	configure(t, n.ns, "nft 'add table inet f; add chain inet f input { type filter hook input priority 0; policy drop; }'")
	n.expectFinding("firewall", "note", "nftables chain inet f input", front...)
	n.expectFinding("firewall", "note", "open UDP port 6363", router...)
	otherPort := config(remote+`, local: "udp4://:7000"`, "")
	n.expectFinding("firewall", "note", "open UDP port 7000 to", otherPort...)

	configure(t, n.ns, "nft add rule inet f input udp dport 6363 limit rate 9/second accept")
	n.expectFinding("firewall", "warning", "inet f input handle 2 (limit)", front...)
	n.expectFinding("firewall", "error", "inet f input handle 2 (limit)", router...)
	n.expectFinding("firewall", "error", "(limit)", config("cost: 1", "listen: [{interface: "+l.near.Name+"}]\n")...)
	n.expectFinding("firewall", "error", "(limit)", otherPort...) // a node takes NDN on 6363 whatever its faces use
	n.expectFinding("firewall", "note", "ignores", config(remote, "datapath: {firewall: ignore}\n")...)
	n.expectFinding("firewall", "ok", "no face uses UDP", config("cost: 1", "")...)
	wantFailure(t, n.ask(append([]string{"doctor"}, config(remote, "datapath: {firewall: off}\n")...)...), "datapath.firewall", "honour")
}

func TestDoctorSaysWhyAFaceIsDown(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "nft")
	n, consumer, _ := router(t, overUDP)
	configure(t, n.ns, "ip link set %s down", consumer.link.near.Name)
	n.awaitFace("down", isDown)
	n.expectFinding("face", "warning", "down is down: the link is down")
	n.expectFinding("face", "warning", "down is down: the link is down", "-i", consumer.link.near.Name)
	configure(t, n.ns, "nft 'add table inet f; add chain inet f c { type filter hook input priority 0; }; add rule inet f c udp dport 6363 quota over 1 mbytes drop'")
	n.expectFinding("firewall", "error", "(quota)")
	n.awaitFace("up", isDown)
	if r := n.ask("doctor"); strings.Count(r.stdout, "see nft list ruleset") != 1 {
		t.Errorf("want that fix for the face that the policy blocks, and not for the one whose link is down: %v", r)
	}
}
