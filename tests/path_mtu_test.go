package tests

import (
	"bytes"
	"fmt"
	"net/netip"
	"os/exec"
	"testing"
	"time"

	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/internal/testenv"
)

const narrowMTU = 1400

// narrowPath leads from a node, by an IP router, to a host on a link of narrowMTU.
// Its link has the node at the near end and that host at the far one.
type narrowPath struct {
	*link
	first *link // to the router
	room  int   // for a UDP payload
}

// configure runs shell commands in a namespace.
func configure(t *testing.T, ns *netlab.Namespace, format string, args ...any) {
	t.Helper()
	testenv.Tool(t, "ip")
	if r := start(t, ns, exec.Command("sh", "-ec", fmt.Sprintf(format, args...))).wait(); r.code != 0 {
		t.Fatal(r)
	}
}

func (n *node) narrowPath(version int) narrowPath {
	n.t.Helper()
	first := n.linkOverIP(version)
	gateway, host, headers, forwarding := netip.MustParsePrefix("198.19.0.1/24"), netip.MustParsePrefix("198.19.0.2/24"), 28, "ipv4/ip_forward"
	if version == 6 {
		gateway, host, headers, forwarding = netip.MustParsePrefix("2001:db8:ff::1/64"), netip.MustParsePrefix("2001:db8:ff::2/64"), 48, "ipv6/conf/all/forwarding"
	}
	_, far, err := netlab.Veth(netlab.End{Namespace: first.far.Namespace, Name: "narrow", Addrs: []netip.Prefix{gateway}},
		netlab.End{Namespace: testenv.Namespace(n.t), Name: "narrow", Addrs: []netip.Prefix{host}}, narrowMTU)
	must(n.t, err)
	configure(n.t, first.far.Namespace, "echo 1 >/proc/sys/net/%s", forwarding)
	configure(n.t, far.Namespace, "ip route add default via %s", gateway.Addr())
	p := narrowPath{&link{t: n.t, near: first.near, far: far, nearIP: first.nearIP, farIP: host.Addr()}, first, narrowMTU - headers}
	p.setRoute("")
	return p
}

// setRoute replaces the node's route to the far host.
func (p narrowPath) setRoute(options string) {
	p.t.Helper()
	configure(p.t, p.near.Namespace, "ip route replace %s via %s %s", netip.PrefixFrom(p.farIP, p.farIP.BitLen()-8).Masked(), p.first.farIP, options)
}

// filling is Data that leaves no room for ULC.
func (p narrowPath) filling() []byte {
	return freshData("/p/full", p.room-(len(freshData("/p/full", 1000))-1000))
}

func eachIPVersion(t *testing.T, test func(t *testing.T, version int)) {
	for _, version := range []int{4, 6} {
		t.Run(fmt.Sprint("udp", version), func(t *testing.T) { test(t, version) })
	}
}

func TestRouterFollowsThePathMTU(t *testing.T) {
	t.Parallel()
	eachIPVersion(t, func(t *testing.T, version int) {
		n := newNode(t)
		path := n.narrowPath(version)
		path.setRoute(fmt.Sprint("mtu ", narrowMTU))
		consumer, producer := n.peer("down", overUDP(path.link), 1), n.peer("up", overUDP(n.link()), upCost)
		n.route("/p", "up")
		n.run()
		expectMTU := func(want int) {
			t.Helper()
			n.expectWatched(fmt.Sprint("an MTU of ", want), func(s watchedStatus) bool { return s.Faces[0].MTU == want })
		}
		fetch := func(name string) {
			t.Helper()
			consumer.forward(producer, interest(name))
			d := freshData(name, narrowMTU-50)
			producer.send(d)
			for arrived := 0; arrived < len(d); {
				arrived += len(consumer.receive())
			}
		}
		fetch("/p/set")
		path.setRoute("")
		expectMTU(path.near.MTU)

		overUDP(path.reversed()).send(make([]byte, path.room+1)) // draws the router's ICMP error
		expectMTU(narrowMTU)
		fetch("/p/learnt")
	})
}

func TestFrontStampFitsTheRouteMTU(t *testing.T) {
	t.Parallel()
	eachIPVersion(t, func(t *testing.T, version int) {
		for name, route := range map[string]string{
			"main":      "ip route add %[1]s via %[2]s mtu %[3]d",
			"table":     "ip route add %[1]s via %[2]s mtu %[3]d table 1000; ip -%[4]d rule add lookup 1000",
			"multipath": "ip route add %[1]s mtu %[3]d nexthop via %[2]s nexthop via %[5]s",
		} {
			t.Run(name, func(t *testing.T) {
				n := newNode(t)
				path := n.narrowPath(version)
				second := path.first.farIP.Next()
				configure(t, path.first.far.Namespace, "ip address add %s dev %s nodad", second, path.first.far.Name)
				configure(t, n.ns, route, path.farIP, path.first.farIP, narrowMTU, version, second)
				config := fmt.Sprintf("metrics: %s\nfront: {interfaces: [%s], local_cost: %d}\n", metricsAddr, path.near.Name, localCost)
				forwarder, consumer := overUDP(path.reversed()), overUDP(path.link)
				n.runConfig(config)
				forwarder.forward(consumer, path.filling())
				n.reload(config)
				forwarder.forward(consumer, path.filling())
				consumer.fetchLocal(forwarder, "/p/small", 1000)
			})
		}
	})
}

func TestFrontStampFitsALearntMTU(t *testing.T) {
	t.Parallel()
	eachIPVersion(t, func(t *testing.T, version int) {
		n := newNode(t)
		path := n.narrowPath(version)
		forwarder, consumer := overUDP(path.reversed()), overUDP(path.link)
		n.runFront([]*link{path.first}, "--local-cost", fmt.Sprint(localCost))
		consumer.fetchLocal(forwarder, "/p/small", 100)
		forwarder.send(make([]byte, path.room+1)) // draws the router's ICMP error
		d := path.filling()
		eventually(t, func() error {
			forwarder.send(d)
			select {
			case got := <-consumer.inbox:
				if bytes.Equal(got, d) {
					return nil
				}
			case <-time.After(50 * time.Millisecond):
			}
			return fmt.Errorf("a Data of %d bytes does not arrive as it was sent", len(d))
		})
	})
}
