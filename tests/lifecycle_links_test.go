package tests

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"

	"github.com/utilcache/utilcache/internal/netlab"
)

func asDevice(i *netlab.Interface) netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: i.Index}}
}

// occupy attaches someone else's XDP program to a link.
func (n *node) occupy(l *link) {
	n.t.Helper()
	const pass = 2
	prog, err := ebpf.NewProgram(&ebpf.ProgramSpec{Name: "someone_elses", Type: ebpf.XDP, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, pass), asm.Return()}})
	must(n.t, err)
	defer prog.Close()
	must(n.t, n.ns.Do(func() error { return netlink.LinkSetXdpFd(asDevice(l.near), prog.FD()) }))
}

func (n *node) expectOccupied(l *link) {
	n.t.Helper()
	dev, err := n.ns.Netlink().LinkByIndex(l.near.Index)
	must(n.t, err)
	prog, err := ebpf.NewProgramFromID(ebpf.ProgramID(dev.Attrs().Xdp.ProgId))
	must(n.t, err)
	defer prog.Close()
	if info, err := prog.Info(); err != nil || info.Name != "someone_elses" {
		n.t.Errorf("%s runs %+v (%v)", l.near.Name, info, err)
	}
}

type faceState struct {
	Name    string `json:"name"`
	Up      bool   `json:"up"`
	Local   string `json:"local"`
	NextHop string `json:"next_hop"`
	MTU     int    `json:"mtu"`
	Reason  string `json:"down_reason"`
}

func isUp(f faceState) bool   { return f.Up }
func isDown(f faceState) bool { return !f.Up }

func (n *node) awaitFace(name string, ok func(faceState) bool) {
	n.t.Helper()
	n.agent.await(func() error {
		faces := decode[struct{ Faces []faceState }](n.t, n.ask("status", "--json")).Faces
		for _, f := range faces {
			if f.Name == name && ok(f) {
				return nil
			}
		}
		return fmt.Errorf("face %s is not as awaited: %+v", name, faces)
	})
}

// remake joins the namespaces of a deleted link again. The near end is called name.
func (l *link) remake(name string, mtu int) {
	l.t.Helper()
	end := func(i *netlab.Interface, name string, ip netip.Addr) netlab.End {
		return netlab.End{Namespace: i.Namespace, Name: name, Addrs: []netip.Prefix{netip.PrefixFrom(ip, 24)}}
	}
	var err error
	l.near, l.far, err = netlab.Veth(end(l.near, name, l.nearIP), end(l.far, l.far.Name, l.farIP), mtu)
	must(l.t, err)
}

// TestInterfacesAreFollowed uses clsact, which has the most to undo. The soak uses the kernel's best.
func TestInterfacesAreFollowed(t *testing.T) {
	t.Parallel()
	n, consumer, producer := router(t, overUDP, "datapath.tc: clsact")
	links, up, name := n.ns.Netlink(), producer.link, producer.link.near.Name
	stored := consumer.fetch(producer, "/p/stored", 1000, upCost)
	expectOutage := func(count uint64) {
		t.Helper()
		n.awaitFace("up", isDown)
		consumer.send(interest("/p/unreachable"))
		if got := consumer.receive(); !strings.Contains(string(got), string(varNumber(tNack))) {
			t.Fatalf("want a Nack, got %x", got)
		}
		n.expectCount("down", "face_down", count)
		consumer.hit("/p/stored", stored)
	}
	awaitReturn := func() {
		n.awaitFace("up", func(f faceState) bool { return f.Up && f.NextHop == up.far.MAC.String() })
	}

	must(t, links.LinkSetDown(asDevice(up.near)))
	expectOutage(1)
	must(t, links.LinkSetUp(asDevice(up.near)))
	awaitReturn()
	consumer.fetch(producer, "/p/flapped", 100, upCost)

	must(t, links.LinkDel(asDevice(up.near)))
	expectOutage(2)
	up.remake(name, 0)
	awaitReturn()
	consumer.fetch(producer, "/p/returned", 100, upCost)

	// It returns with another's program, which is spared until its owner removes it.
	must(t, links.LinkDel(asDevice(up.near)))
	up.remake("spare", 0)
	n.occupy(up)
	must(t, links.LinkSetDown(asDevice(up.near)))
	must(t, links.LinkSetName(asDevice(up.near), name))
	must(t, links.LinkSetUp(asDevice(up.near)))
	n.agent.await(func() error {
		if !strings.Contains(n.agent.stderr.String(), "someone_elses") {
			return fmt.Errorf("the log does not name the program on %s", name)
		}
		return nil
	})
	expectOutage(3)
	n.expectOccupied(up)
	must(t, n.ns.Do(func() error { return netlink.LinkSetXdpFd(asDevice(up.near), -1) }))
	must(t, links.LinkSetMTU(asDevice(up.near), 1400))
	awaitReturn()
	consumer.fetch(producer, "/p/ours", 100, upCost)

	n.agent.stop(syscall.SIGTERM)
	n.expectBare(consumer.link, up)
}

func TestAddressesAndMTUAreFollowed(t *testing.T) {
	t.Parallel()
	n, consumer, producer := router(t, overUDP)
	links, l := n.ns.Netlink(), consumer.link
	stored := consumer.fetch(producer, "/p/a", 1000, upCost)

	l.near.MAC = net.HardwareAddr{2, 0, 0, 0, 0, 77}
	must(t, links.LinkSetHardwareAddr(asDevice(l.near), l.near.MAC))
	address := func() *netlink.Addr {
		return &netlink.Addr{IPNet: &net.IPNet{IP: l.nearIP.AsSlice(), Mask: net.CIDRMask(24, 32)}}
	}
	must(t, links.AddrDel(asDevice(l.near), address()))
	l.nearIP = l.farIP.Next()
	must(t, links.AddrAdd(asDevice(l.near), address()))
	must(t, links.LinkSetMTU(asDevice(l.near), 700))
	n.awaitFace("down", func(f faceState) bool { return f.Up && f.MTU == 700 && strings.Contains(f.Local, l.nearIP.String()) })

	wire := tap(t, l.far, etherTypeIPv4)
	from, to := netip.AddrPortFrom(l.farIP, ndnPort), netip.AddrPortFrom(l.nearIP, ndnPort)
	wire.send(etherFrame(l.far.MAC, l.near.MAC, etherTypeIPv4, udpPacket(from, to, interest("/p/a"))))
	for _, part := range [][]byte{stored[:100], stored[len(stored)-100:]} {
		frame := wire.receive()
		if len(frame) > atIP+700 || string(frame[6:12]) != string(l.near.MAC) || string(frame[atIP+12:atIP+16]) != string(l.nearIP.AsSlice()) ||
			!strings.Contains(string(frame), string(part)) {
			t.Fatalf("want a fragment of at most 700 bytes from %s and %s, got %x", l.near.MAC, l.nearIP, frame)
		}
		must(t, checkUDPFrame(frame))
	}
}

func TestDetachAfterACrash(t *testing.T) {
	t.Parallel()
	for _, setting := range []string{"datapath.xdp: native", "datapath.tc: clsact"} {
		t.Run(setting, func(t *testing.T) {
			n, consumer, producer := router(t, overEther, setting)
			d := consumer.fetch(producer, "/p/a", 100, upCost)
			if r := n.ask("detach"); r.code != 1 || !strings.Contains(r.stderr, fmt.Sprint(n.agent.cmd.Process.Pid)) {
				t.Errorf("with a live agent: %v", r)
			}
			n.agent.stop(syscall.SIGKILL)
			if strings.Contains(setting, "clsact") {
				if r := utilcache(t, "detach", "--state-dir", n.stateDir); r.code != 1 || !strings.Contains(r.stderr, "nsenter") {
					t.Errorf("from another namespace: %v", r)
				}
			}
			consumer.hit("/p/a", d)

			other, bystander := n.link(), filepath.Join(n.stateDir, "bystander")
			n.occupy(other)
			must(t, os.Mkdir(bystander, 0o700))
			for _, want := range []bool{true, false} {
				if got := decode[map[string]bool](t, n.ask("detach", "--json"))["detached"]; got != want {
					t.Errorf("detached is %v, want %v", got, want)
				}
			}
			n.expectOccupied(other)
			must(t, os.Remove(bystander))
			n.expectBare(consumer.link, producer.link)
			must(t, n.ns.Do(func() error {
				qdiscs, err := netlink.QdiscList(asDevice(consumer.link.near))
				must(t, err)
				groups, err := os.ReadFile("/proc/thread-self/net/dev_mcast")
				if len(qdiscs) > 1 || strings.Contains(string(groups), "01005e0017aa") {
					t.Errorf("left behind: %v\n%s", qdiscs, groups)
				}
				return err
			}))
		})
	}
}
