//go:build vm

package tests

// These tests need devices that only the guests of `make vmtest` are sure to have.

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/internal/testenv"
)

// bringUp gives a device an address, and waits until it carries frames.
func bringUp(t *testing.T, ns *netlab.Namespace, name string, ip netip.Addr) *netlab.Interface {
	t.Helper()
	h := ns.Netlink()
	dev, err := h.LinkByName(name)
	must(t, err)
	must(t, h.AddrAdd(dev, &netlink.Addr{IPNet: &net.IPNet{IP: ip.AsSlice(), Mask: net.CIDRMask(24, 32)}}))
	must(t, h.LinkSetUp(dev))
	eventually(t, func() error {
		if dev, err = h.LinkByName(name); err == nil && dev.Attrs().OperState != netlink.OperUp {
			return fmt.Errorf("%s is %v", name, dev.Attrs().OperState)
		}
		return err
	})
	at := dev.Attrs()
	return &netlab.Interface{Namespace: ns, Name: name, Index: at.Index, MAC: at.HardwareAddr, MTU: at.MTU}
}

// virtioLink is the two NICs on one of QEMU's hubs. They are known by the
// addresses that package vmtests gives them, so no other NIC is ever taken.
func (n *node) virtioLink(hub byte) *link {
	t := n.t
	t.Helper()
	take := func(ns *netlab.Namespace, port byte, ip netip.Addr) *netlab.Interface {
		mac := net.HardwareAddr{2, 0x75, 0x63, 0, hub, port}
		devs, err := netlink.LinkList()
		must(t, err)
		i := slices.IndexFunc(devs, func(dev netlink.Link) bool { return bytes.Equal(dev.Attrs().HardwareAddr, mac) })
		if i < 0 {
			testenv.Missing(t, "needs the NIC %s of a guest of `make vmtest`", mac)
		}
		target, err := os.Open(ns.Path())
		must(t, err)
		defer target.Close()
		must(t, netlink.LinkSetNsFd(devs[i], int(target.Fd())))
		return bringUp(t, ns, devs[i].Attrs().Name, ip)
	}
	l := &link{t: t, nearIP: netip.AddrFrom4([4]byte{198, 19, hub, 1}), farIP: netip.AddrFrom4([4]byte{198, 19, hub, 2})}
	l.near, l.far = take(n.ns, 0, l.nearIP), take(testenv.Namespace(t), 1, l.farIP)
	// Unlike a veth, a NIC filters by address, and an Ethernet peer has one of its own.
	must(t, l.far.Namespace.Netlink().SetPromiscOn(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: l.far.Index}}))
	return l
}

func TestVirtioNetInNativeXDP(t *testing.T) {
	n := newNode(t)
	down, up := n.virtioLink(0), n.virtioLink(1)
	consumers := map[string]*peer{"ether": overEther(down), "udp": overUDP(down)}
	for name, consumer := range consumers {
		n.peer(name, consumer, 1)
	}
	producer := n.peer("up", overUDP(up), upCost)
	n.route("/p", "up")
	n.run()
	if got := n.status().Interfaces; len(got) != 2 || got[0].XDP != "native" || got[1].XDP != "native" {
		t.Fatalf("attached as %+v", got)
	}

	// With no offloads, the sockets verify each checksum. The sizes reach the MTU,
	// past what fits in the buffer that the driver gave the Interest.
	for name, consumer := range consumers {
		for _, size := range []int{0, 191, 1000, 1390} {
			content := fmt.Sprint("/p/", name, "/", size)
			d := consumer.fetch(producer, content, size, upCost)
			consumer.hit(content, d)
		}
	}
	s := n.status()
	for name := range consumers {
		if all, xdp := s.count(name, anyHook, "hit"), s.count(name, "xdp", "hit"); all != 4 || xdp != 4 {
			t.Errorf("face %s counts %d hits, %d of them from XDP, want 4 and 4", name, all, xdp)
		}
	}

	// In as IP fragments, and out to both faces as NDNLP fragments.
	large := dataOfSize("/p/large", 8000)
	consumers["udp"].forward(producer, interest("/p/large"))
	consumers["ether"].send(interest("/p/large"))
	n.expectCount("ether", "aggregated", 1)
	producer.send(large)
	for _, consumer := range consumers {
		consumer.expectData(large, nil, upCost)
		consumer.send(interest("/p/large"))
		consumer.expectData(large, nil, 0)
	}
	expectNothing(consumers["ether"], consumers["udp"], producer)
}

// fq holds 10,000 packets, and 100 of one flow.
func TestFrontHasAFlowOfItsOwnInFQ(t *testing.T) {
	b := newBurster(t)
	names := slices.Repeat(b.storeLarge(1), 20)
	h, root := b.n.ns.Netlink(), netlink.MakeHandle(1, 0)
	var others []*peer
	for port := range uint16(3) {
		near, far := netip.AddrPortFrom(b.link.nearIP, 7000+port), netip.AddrPortFrom(b.link.farIP, 7000+port)
		others = append(others, connectedPeer(b.link, near, far))
		connectedPeer(b.link.reversed(), far, near)
	}
	must(t, h.QdiscAdd(stalledQueue(netlink.QdiscAttrs{LinkIndex: b.link.near.Index, Parent: netlink.HANDLE_ROOT, Handle: root}, 1<<20)))
	must(t, h.QdiscAdd(netlink.NewFq(netlink.QdiscAttrs{LinkIndex: b.link.near.Index, Parent: root + 1})))
	b.expectQueueLimit(10000 * 1514)
	for _, other := range others {
		other.sendAll(slices.Repeat([][]byte{make([]byte, 1400)}, 50))
	}
	if hits, drops := len(names)-b.ask(names), b.drops(); hits != 100/6 || drops != 1 {
		t.Errorf("%d hits of six frames, and fq dropped %d frames; want the 16 that fit a flow, and 1", hits, drops)
	}
}

// vlan returns the link between two 802.1Q devices above l. Its near end is still
// the interface below, since that is what a face names.
func (l *link) vlan(tag byte) *link {
	l.t.Helper()
	add := func(below *netlab.Interface, ip netip.Addr) *netlab.Interface {
		attrs := netlink.NewLinkAttrs()
		attrs.Name, attrs.ParentIndex = fmt.Sprint(below.Name, ".", tag), below.Index
		must(l.t, below.Namespace.Netlink().LinkAdd(&netlink.Vlan{LinkAttrs: attrs, VlanId: int(tag)}))
		return bringUp(l.t, below.Namespace, attrs.Name, ip)
	}
	v := &link{t: l.t, near: l.near, nearIP: netip.AddrFrom4([4]byte{198, 19, tag, 1}), farIP: netip.AddrFrom4([4]byte{198, 19, tag, 2})}
	add(l.near, v.nearIP)
	v.far = add(l.far, v.farIP)
	return v
}

// The peers' sockets are behind VLAN devices, so a reply with a wrong tag never
// reaches them. The tag travels beside the frame with offload, and in it without.
func TestUDPOverAVLANDevice(t *testing.T) {
	for _, offload := range []bool{true, false} {
		t.Run(fmt.Sprint("offload=", offload), func(t *testing.T) {
			n := newNode(t)
			trunk := n.link()
			must(t, trunk.far.SetGRO(true))
			if !offload {
				must(t, trunk.near.SetVLANOffload(false))
				must(t, trunk.far.SetVLANOffload(false))
			}
			plain := n.peer("plain", overUDP(trunk), 1)
			consumer := n.peer("down", overUDP(trunk.vlan(7)), 1)
			n.faceOption("vlan: 7")
			producer := n.peer("up", overUDP(trunk.vlan(8)), upCost)
			n.faceOption("vlan: 8")
			n.route("/p", "up")
			n.run()

			for name, asker := range map[string]*peer{"/p/tagged": consumer, "/p/plain": plain} {
				d := asker.fetch(producer, name, 1001, upCost)
				for _, p := range []*peer{consumer, plain} {
					p.hit(name, d)
					p.send(lp(interest(name), room(len(d))))
					p.expect(lp(d, ulc(0)))
				}
			}
			large := dataOfSize("/p/large", 8000)
			consumer.forward(producer, interest("/p/large"))
			producer.send(large)
			consumer.expectData(large, nil, upCost)
			n.expectCount("down", "hit", 4)
			n.expectCount("plain", "hit", 4)
			expectNothing(plain, consumer, producer)
		})
	}
}
