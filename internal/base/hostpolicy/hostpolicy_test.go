package hostpolicy

import (
	"bytes"
	"fmt"
	"os/exec"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/internal/testenv"
)

// host is a namespace, with a Reader that is used from outside it.
type host struct {
	t  testing.TB
	ns *netlab.Namespace
	*Reader
}

const loopback = 1

var ndnPorts = []uint16{6363, 7000}

func newHost(t testing.TB) host {
	t.Helper()
	h := host{t: t, ns: testenv.Namespace(t)}
	h.sh("cd /proc/sys/net/ipv4/conf; echo 0 >all/rp_filter; echo 0 >lo/rp_filter") // they are inherited
	if err := h.ns.Do(func() (err error) { h.Reader, err = Open(); return err }); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(h.Close)
	h.expect("", "")
	return h
}

func (h host) sh(script string) {
	h.t.Helper()
	for _, tool := range regexp.MustCompile(`\b(nft|ip6?tables-[a-z-]+|ip) `).FindAllStringSubmatch(script, 1) {
		testenv.Tool(h.t, tool[1])
	}
	var out bytes.Buffer
	cmd := exec.Command("sh", "-ec", script)
	cmd.Stdout, cmd.Stderr = &out, &out
	if err := h.ns.Start(cmd); err != nil || cmd.Wait() != nil {
		h.t.Fatalf("%s: %v\n%s", script, err, &out)
	}
}

// expect takes a part of each text, or nothing if it is to be empty.
func (h host) expect(filter, unleasable string) {
	h.t.Helper()
	h.nftables.rest = 0
	p, err := h.Read(ndnPorts, []int{loopback})
	has := func(got, want string) bool { return strings.Contains(got, want) && (got == "") == (want == "") }
	if err != nil || !has(p.Filter, filter) || !has(p.Unleasable, unleasable) {
		h.t.Errorf("got %+q, %v; want %q and %q", p, err, filter, unleasable)
	}
}

func nft(family, table string) string {
	return fmt.Sprintf("nft -f - <<'END'\ntable %s f {\n%s\n}\nEND", family, table)
}

func hooked(hook, rules string) string {
	return fmt.Sprintf("chain c { type filter hook %s priority 0; %s; }\n", hook, rules)
}

func TestFilters(t *testing.T) {
	const chain = "nftables chain inet f c"
	for _, c := range []struct{ script, want string }{
		{nft("inet", hooked("input", "policy drop")), chain},
		{nft("inet", hooked("input", "policy accept")), ""},
		{nft("inet", hooked("input", "ct state new counter log meta mark set 1 accept")), ""},
		{nft("inet", hooked("input", "udp dport 6363 limit rate 1/second accept")), ""},
		{nft("inet", "flags dormant\n"+hooked("input", "policy drop")), ""},
		{nft("inet", hooked("forward", "policy drop; udp dport 6363 limit rate 1/second accept")), ""},
		{nft("inet", "chain unused { drop; }\n"+hooked("input", "accept")), ""},
		{nft("inet", hooked("output", "ip daddr 10.0.0.1 reject")), chain},
		{nft("inet", hooked("prerouting", "meta l4proto udp tproxy to :99")), chain},
		{nft("inet", hooked("prerouting", "udp dport set 99")), chain},
		{nft("inet", hooked("postrouting", "ip daddr vmap { 10.0.0.1 : accept, 10.0.0.2 : drop }")), chain},
		{nft("inet", hooked("input", "ip saddr vmap { 10.0.0.1 : accept }")), ""},
		{nft("inet", "chain b { drop; }\nchain a { goto b; }\n"+hooked("input", "iif vmap { lo : jump a }")), chain},
		{nft("inet", hooked("input", "jump { drop; }")), chain},
		{nft("inet", hooked("ingress device lo", "drop")), chain},
		{nft("netdev", hooked("egress device lo", "drop")), "netdev f c"},
		{nft("netdev", hooked("ingress device lo", "fwd to lo")), "netdev f c"},
		{nft("bridge", hooked("input", "drop")), "bridge f c"},
		{nft("bridge", hooked("forward", "drop")), ""},
		{nft("ip6", hooked("input", "drop")), "ip6 f c"},
		{"iptables-nft -A INPUT -j REJECT", "ip filter INPUT"},
		{"iptables-nft -A INPUT -j NFQUEUE", "ip filter INPUT"},
		{"iptables-nft -A INPUT -j LOG", ""},
		{docker, ""},
		{"iptables-legacy -A INPUT -j DROP", "iptables-legacy table filter"},
		{"ip6tables-legacy -t raw -A PREROUTING -j DROP", "ip6tables-legacy table raw"},
		{"iptables-legacy -t nat -A POSTROUTING -j MASQUERADE", ""},
		{"ip xfrm policy add dst 10.0.0.0/8 dir out tmpl proto esp", "an IPsec policy"},
		{"ip xfrm policy add dst 10.0.0.0/8 dir in action block", "an IPsec policy"},
		{"ip xfrm policy add dst 10.0.0.0/8 dir fwd action block", ""},
		{"ip xfrm policy setdefault out block", "default policy of block"},
		{"cd /proc/sys/net/ipv4/conf; echo 1 >all/rp_filter", "strict rp_filter on lo"},
		{"cd /proc/sys/net/ipv4/conf; echo 1 >lo/rp_filter", "strict rp_filter on lo"},
		{"cd /proc/sys/net/ipv4/conf; echo 1 >all/rp_filter; echo 2 >lo/rp_filter", ""},
		{"ip route add blackhole 10.0.0.0/8", "the blackhole route 10.0.0.0/8"},
		{"ip route add prohibit default table 7", "the prohibit route 0.0.0.0/0"},
		{"ip route add unreachable 2001:db8::/32", "the unreachable route 2001:db8::/32"},
		{"ip route add 10.0.0.0/8 dev lo; ip route add throw 10.1.0.0/16; ip rule add lookup 7", ""},
		{"ip nexthop add id 3 blackhole; ip route add 10.0.0.0/8 nhid 3", "the blackhole next hop 3"},
		{"ip rule add pref 9 from 10.0.0.1 prohibit", "the IPv4 prohibit rule 9"},
		{"ip -6 rule add pref 9 blackhole", "the IPv6 blackhole rule 9"},
	} {
		t.Run("", func(t *testing.T) {
			t.Parallel()
			t.Log(c.script)
			h := newHost(t)
			h.sh(c.script)
			h.expect(c.want, "")
		})
	}
}

const docker = `iptables-nft-restore <<'END'
*filter
:FORWARD DROP
:DOCKER -
-A FORWARD -o docker0 -j DOCKER
-A DOCKER ! -i docker0 -j DROP
COMMIT
*nat
:DOCKER -
-A PREROUTING -m addrtype --dst-type LOCAL -j DOCKER
-A OUTPUT ! -d 127.0.0.0/8 -m addrtype --dst-type LOCAL -j DOCKER
-A POSTROUTING -s 172.17.0.0/16 ! -o docker0 -j MASQUERADE
-A DOCKER -i docker0 -j RETURN
-A DOCKER -p udp --dport 6363 -j DNAT --to-destination 172.17.0.2:6363
COMMIT
END`

// likeUFW has limits on logs, on ICMP and on another port.
const likeUFW = `:deny-log -
:not-local -
:user -
:user-log -
:too-many -
-A INPUT -m conntrack --ctstate RELATED,ESTABLISHED -j ACCEPT
-A INPUT -m conntrack --ctstate INVALID -j deny-log
-A INPUT -p icmp --icmp-type echo-request -m limit --limit 1/s -j ACCEPT
-A INPUT -j not-local
-A INPUT -j user
-A INPUT -m limit --limit 3/min -j LOG
-A deny-log -m conntrack --ctstate INVALID -m limit --limit 3/min -j RETURN
-A deny-log -m limit --limit 3/min -j LOG
-A not-local -m addrtype --dst-type LOCAL -j RETURN
-A not-local -m limit --limit 3/min -j deny-log
-A not-local -j DROP
-A user -p tcp --dport 22 -m recent --update --seconds 30 --hitcount 6 -j too-many
-A user -p udp --dport 22 -m recent --update --seconds 30 --hitcount 6 -j too-many
-A user -p udp --dport 6363 -j user-log
-A user -p udp --dport 7000 -j deny-log
-A user -p udp --dport 6363 -j ACCEPT
-A user-log -p udp --dport 6363 -m limit --limit 3/min -j LOG
-A user-log -p udp --dport 6363 -j RETURN
-A too-many -m limit --limit 3/min -j LOG
-A too-many -j REJECT`

func TestUnleasable(t *testing.T) {
	const limit = " limit rate 9/second accept"
	with := func(objects, rules string) string {
		return nft("inet", objects+"\n"+hooked("input", "policy drop; "+rules))
	}
	input := func(rules string) string { return with("", rules) }
	xt := func(rules string) string {
		return "iptables-nft-restore <<'END'\n*filter\n:INPUT DROP\n" + rules + "\nCOMMIT\nEND"
	}
	for _, c := range []struct{ script, want string }{
		{input("udp dport 6363" + limit), "nftables rule inet f c handle 2 (limit)"},
		{input("udp sport 7000" + limit), "limit"},
		{input("udp sport 9 udp dport 6363" + limit), "limit"},
		{input("th dport 6363" + limit), "limit"},
		{input("meta l4proto { tcp, udp } th dport 6363" + limit), "limit"},
		{input("meta l4proto udp ct original proto-dst 6363" + limit), "limit"},
		{input("udp dport 6000-6363" + limit), "limit"},
		{input("udp dport > 6999" + limit), "limit"},
		{input("udp dport & 0xff00 == 0x1800" + limit), "limit"},
		{input("udp dport { 53, 6363 }" + limit), "limit"},
		{input("udp dport { 53, 6300-6363 }" + limit), "limit"},
		{input("udp dport { 53, 7000-65535 }" + limit), "limit"},
		{input("ip saddr . udp dport { 10.0.0.0/8 . 6000-6400 }" + limit), "limit"},
		{input("meta l4proto . th dport { udp . 6363 }" + limit), "limit"},
		{with("set s { type inet_service; elements = { 6363 }; }", "udp dport @s"+limit), "limit"},
		{input("udp dport 6363 quota 1 mbytes accept"), "quota"},
		{with("quota q { 1 mbytes }", "udp dport 6363 quota name q accept"), "quota"},
		{with("limit l { rate 1/second }", `limit name udp dport map { 6363 : "l" } accept`), "limit"},
		{input("udp dport 6363 meter m { ip saddr limit rate 9/second } accept"), "limit"},
		{with("set s { type ipv4_addr; flags dynamic; }", "udp dport 6363 update @s { ip saddr limit rate over 9/second } drop"), "limit"},
		{with("set s { type ipv4_addr; limit rate 9/second; }", "udp dport 6363 ip saddr @s accept"), "limit"},
		{input("udp dport 6363 limit rate over 9/second meta mark set 1"), "limit"},
		{input("udp dport 6363 numgen random mod 2 vmap { 0 : accept, 1 : drop }"), "numgen"},
		{input("udp dport 6363 meta length < 200 accept"), "length"},
		{input("udp dport 6363 udp length < 200 accept"), "length"},
		{input("udp dport 6363 ip length < 200 accept"), "length"},
		{input("udp dport 6363 @th,64,8 5 accept"), "payload"},
		{with("chain a {"+limit+"; }", "udp dport 6363 jump a"), "inet f a handle"},
		{with("chain a {"+limit+"; }", "udp dport vmap { 53 : accept, 6363 : goto a }"), "inet f a handle"},
		{with("chain a { udp dport 6363 accept; }", "limit rate 9/second jump a"), "inet f c handle"},
		{with("chain a { limit rate 9/second return; drop; }", "udp dport 6363 jump a"), "inet f a handle"},
		{with("chain a { limit rate 9/second return; udp dport 6363 drop; }", "jump a"), "inet f a handle"},
		{xt("-A INPUT -p udp --dport 6363 -m limit --limit 9/s -j ACCEPT"), "ip filter INPUT handle 2 (limit)"},
		{xt("-A INPUT -p udp -m multiport --dports 53,6000:6400 -m hashlimit --hashlimit-name h --hashlimit-upto 9/s -j ACCEPT"), "hashlimit"},
		{xt("-A INPUT -p udp -m multiport --ports 7000 -m string --algo bm --string x -j REJECT"), "string"},

		{input("udp dport 6363 ct state new counter log accept"), ""},
		{input("udp dport 6363 limit rate 9/second counter log; udp dport 6363 accept"), ""},
		{input("udp dport 6363 meter m { ip saddr limit rate 9/second } log"), ""},
		{input("udp dport 6363 ip6 daddr 2001:db8::1 accept"), ""},
		{input(limit), ""},
		{input("tcp dport 6363" + limit), ""},
		{input("ip protocol tcp th dport 6363" + limit), ""},
		{input("meta l4proto . th dport { tcp . 6363, udp . 53 }" + limit), ""},
		{input("udp dport 53" + limit), ""},
		{input("udp dport != 6363" + limit), ""},
		{input("udp dport > 7000" + limit), ""},
		{input("udp dport 6364-6999" + limit), ""},
		{input("udp dport { 1-6362, 6364-6999, 7001-65535 }" + limit), ""},
		{input("udp dport != { 6363, 7000 }" + limit), ""},
		{with("chain a { log; }", "udp dport 6363 limit rate 9/second jump a"), ""},
		{with("chain a {"+limit+"; }", "udp dport vmap { 53 : jump a, 6363 : accept }"), ""},
		{with("chain a { udp dport 53"+limit+"; }", "udp dport { 53, 6363 } jump a"), ""},
		{xt("-A INPUT -p tcp -m multiport --dports 6363 -m limit --limit 9/s -j ACCEPT"), ""},
		{xt("-A INPUT -p udp -m multiport --dports 53,6364:6999 -m limit --limit 9/s -j ACCEPT"), ""},
		{xt(likeUFW), ""},
	} {
		t.Run("", func(t *testing.T) {
			t.Parallel()
			t.Log(c.script)
			h := newHost(t)
			h.sh(c.script)
			h.expect("nftables chain", c.want)
		})
	}
}

// Newer versions of iptables-nft write this match as plain expressions.
func TestXTMatchForUDP(t *testing.T) {
	for _, c := range []struct {
		low, high, inverted byte // the ports' bytes are alike, so their order does not matter
		named, missed       bool
	}{{0, 0xff, 0, false, false}, {0x18, 0x19, 0, true, false}, {0x19, 0x19, 0, false, true}, {0x18, 0x19, 2, false, true}, {0x19, 0x19, 2, false, false}} {
		m := machine{walk: walk{packet: &packet{6363, destinationPort}}}
		if m.xtMatch("udp", []byte{0, 0, 0xff, 0xff, c.low, c.low, c.high, c.high, c.inverted, 0}); m.named != c.named || m.missed != c.missed {
			t.Errorf("%+v: named %v, missed %v", c, m.named, m.missed)
		}
	}
}

func TestChangesAreFollowed(t *testing.T) {
	h := newHost(t)
	for _, step := range []struct{ script, filter, unleasable string }{
		{nft("inet", "set s { type inet_service; }\n"+hooked("input", "udp dport @s limit rate over 9/second drop")), "chain", ""},
		{"nft add element inet f s { 6363 }", "chain", "limit"},
		{"nft flush set inet f s", "chain", ""},
		{"ip route add blackhole 10.0.0.0/8; ip route add blackhole 11.0.0.0/8", "chain", ""},
		{"nft flush ruleset", "10.0.0.0/8", ""},
		{"ip route del 10.0.0.0/8", "11.0.0.0/8", ""},
		{"ip route replace 11.0.0.0/8 dev lo", "", ""},
		// So many events overflow the socket.
		{"{ seq -f 'route add 2001:db8:%g::/48 dev lo' 3000; echo route add prohibit 12.0.0.0/8; } | ip -batch -", "12.0.0.0/8", ""},
		{"ip route del 12.0.0.0/8; ip rule add pref 9 prohibit", "rule 9", ""},
		{"ip rule del pref 9", "", ""},
		{"ip xfrm policy add dir in action block", "IPsec", ""},
		{"ip xfrm policy flush", "", ""},
	} {
		h.sh(step.script)
		h.expect(step.filter, step.unleasable)
		h.expect(step.filter, step.unleasable)
	}
}

func TestArgumentsAreFollowed(t *testing.T) {
	h := newHost(t)
	h.sh("echo 1 >/proc/sys/net/ipv4/conf/lo/rp_filter")
	h.expect("rp_filter", "")
	if p, err := h.Read(ndnPorts, nil); err != nil || p.Filter != "" {
		t.Errorf("with no interface: %+v, %v", p, err)
	}
	h.sh(nft("inet", hooked("input", "udp dport 7000 limit rate over 9/second drop")))
	h.expect("chain", "limit")
	if p, err := h.Read(ndnPorts[:1], nil); err != nil || p.Unleasable != "" {
		t.Errorf("without the port: %+v, %v", p, err)
	}
}

// readAs reads as a user who is not root and has only some capabilities.
func (h host) readAs(capabilities uint32) (p Policy, err error) {
	done := make(chan error)
	go func() {
		runtime.LockOSThread() // for good, so that the thread ends with its credentials
		const nobody = 65534
		caps := [2]unix.CapUserData{{Effective: capabilities, Permitted: capabilities}}
		done <- func() error {
			if err := unix.Setns(int(h.netns), unix.CLONE_NEWNET); err != nil {
				return err
			}
			if _, err := unix.SetfsuidRetUid(nobody); err != nil {
				return err
			}
			if _, err := unix.SetfsgidRetGid(nobody); err != nil {
				return err
			}
			if err := unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &caps[0]); err != nil {
				return err
			}
			r, openErr := Open()
			if openErr == nil {
				defer r.Close()
				p, err = r.Read(ndnPorts, nil)
			}
			return openErr
		}()
	}()
	if err := <-done; err != nil {
		h.t.Fatal(err)
	}
	return p, err
}

func TestWithFewPrivileges(t *testing.T) {
	h := newHost(t)
	if p, err := h.readAs(0); err == nil || p.Filter == "" {
		t.Errorf("what cannot be read is no filter: %+v, %v", p, err)
	}
	if p, err := h.readAs(1 << unix.CAP_NET_ADMIN); err != nil || p.Filter != "" && !strings.Contains(p.Filter, "only root may list") {
		t.Errorf("got %+v, %v", p, err)
	}
	h.expect("", "") // reading has registered no table
	h.sh("iptables-legacy -A INPUT -j DROP")
	if p, err := h.readAs(1 << unix.CAP_NET_ADMIN); err != nil || !strings.Contains(p.Filter, "iptables-legacy") {
		t.Errorf("got %+v, %v", p, err)
	}
	h.sh(nft("inet", hooked("input", "udp dport 6363 limit rate over 9/second drop")))
	if p, err := h.readAs(1 << unix.CAP_NET_ADMIN); err != nil || p.Unleasable == "" {
		t.Errorf("got %+v, %v", p, err)
	}
}

func TestModulesThatAreNotLoadedAreLeftAlone(t *testing.T) {
	list := moduleList("kernel/net/not_loaded.ko.xz: kernel/net/other.ko.xz\n")
	if anyPresent(list.find("not_loaded")) || !anyPresent(list.find("loaded")) {
		t.Error("want only the module that is not listed to be taken as built in")
	}
	s := subsystem{modules: list.find("not_loaded")}
	if err := s.probe(0, nil, nil); err != nil || s.Socket != nil {
		t.Errorf("opened a socket: %v", err)
	}
	(*Reader)(nil).Close()
}

func BenchmarkIdleRead(b *testing.B) {
	h := newHost(b)
	b.ReportAllocs()
	for b.Loop() {
		if _, err := h.Read(ndnPorts, []int{loopback}); err != nil {
			b.Fatal(err)
		}
	}
}
