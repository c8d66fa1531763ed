package tests

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
)

func TestDefaultOnAVethServesFromTC(t *testing.T) {
	t.Parallel()
	for name, over := range map[string]transport{"ether": overEther, "udp": withGRO(overUDP)} {
		t.Run(name, func(t *testing.T) {
			n, consumer, producer := router(t, over, `datapath.xdp: ""`)
			consumer.hit("/p/a", consumer.fetch(producer, "/p/a", 1000, upCost))
			n.expectCount("down", "hit", 1)
			if s := n.status(); s.Interfaces[0].XDP != "off" || s.count("down", "tc", "hit") != 1 {
				t.Errorf("got %+v", s)
			}
		})
	}
}

func TestDeletedQdiscIsRestoredAndCounted(t *testing.T) {
	t.Parallel()
	n, consumer, producer := router(t, overUDP, "datapath.xdp: off", "datapath.tc: clsact")
	name := consumer.link.near.Name
	must(t, n.ns.Netlink().QdiscDel(&netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{
		LinkIndex: consumer.link.near.Index, Handle: netlink.MakeHandle(0xffff, 0), Parent: netlink.HANDLE_CLSACT,
	}}))
	n.agent.await(func() error {
		metrics, err := n.scrape()
		must(t, err)
		status := decode[struct{ Interfaces []struct{ Repairs int } }](t, n.ask("status", "--json"))
		if !strings.Contains(metrics, fmt.Sprintf("interface_repairs_total{interface=%q} 1", name)) ||
			status.Interfaces[0].Repairs != 1 || !strings.Contains(n.agent.stderr.String(), "was removed") {
			return fmt.Errorf("no repair in the metrics, the status and the log: %+v", status)
		}
		return nil
	})
	consumer.fetch(producer, "/p/a", 100, upCost)
}

// bridge makes l's near end a port of br0, which gets its address and a MAC address of its own.
func (n *node) bridge(l *link) {
	n.t.Helper()
	links, address := n.ns.Netlink(), &netlink.Addr{IPNet: &net.IPNet{IP: l.nearIP.AsSlice(), Mask: net.CIDRMask(24, 32)}}
	bridge := &netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: "br0", HardwareAddr: net.HardwareAddr{2, 0, 0, 0, 0, 0xb0}}}
	must(n.t, links.LinkAdd(bridge))
	must(n.t, links.AddrDel(asDevice(l.near), address))
	must(n.t, links.LinkSetMaster(asDevice(l.near), bridge))
	must(n.t, links.AddrAdd(bridge, address))
	must(n.t, links.LinkSetUp(bridge))
}

func TestUDPFaceOnABridgePortIsRefusedAndTheFixWorks(t *testing.T) {
	t.Parallel()
	n := newNode(t, `datapath.xdp: ""`)
	l := n.link()
	n.bridge(l)
	consumer, producer := n.peer("down", overUDP(l), 1), n.peer("up", overUDP(n.link()), upCost)
	n.route("/p", "up")
	if r := start(t, n.ns, n.command(n.config())).wait(); r.code == 0 || !strings.Contains(r.stderr, "name br0 instead") {
		t.Fatal(r)
	}
	n.expectBare(l)
	n.runConfig(strings.Replace(n.config(), "interface: "+l.near.Name, "interface: br0", 1))
	consumer.hit("/p/a", consumer.fetch(producer, "/p/a", 1000, upCost))
}

func TestEthernetFaceOnABridgePort(t *testing.T) {
	t.Parallel()
	n := newNode(t, "datapath.xdp: off")
	l := n.link()
	n.bridge(l)
	consumer, producer := n.peer("down", overEther(l), 1), n.peer("up", overUDP(n.link()), upCost)
	n.route("/p", "up")
	n.run()
	consumer.hit("/p/a", consumer.fetch(producer, "/p/a", 1000, upCost))
}

func TestAlternativeInterfaceName(t *testing.T) {
	t.Parallel()
	const long = "enp0s31f6-longer-than-ifnamsiz"
	n := newNode(t, "datapath.xdp: off")
	l := n.link()
	must(t, n.ns.Netlink().LinkAddAltName(asDevice(l.near), long))
	if r := n.ask("run", "-i", long, "-i", l.near.Name); r.code == 0 || !strings.Contains(r.stderr, "names of one interface") {
		t.Errorf("under both names: %v", r)
	}
	consumer, producer := n.peer("down", overEther(l), 1), n.peer("up", overUDP(n.link()), upCost)
	n.route("/p", "up")
	n.runConfig(strings.Replace(n.config(), "interface: "+l.near.Name, "interface: "+long, 1))
	consumer.hit("/p/a", consumer.fetch(producer, "/p/a", 1000, upCost))
	if r := n.ask("doctor"); r.code != 0 {
		t.Error(r)
	}
}

func TestFrontCacheOnABridgePort(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	l := n.link()
	n.bridge(l)
	n.runFront([]*link{l}, "--xdp", "off", "--local-cost", fmt.Sprint(localCost))
	c := l.neighbour()
	c.hit("/p/a", c.fetchFromHost("/p/a", 1000))
}
