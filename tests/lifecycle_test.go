package tests

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/cilium/ebpf"
	bpflink "github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
)

// expectBare requires that the node has left no program on a link and no state.
func (n *node) expectBare(links ...*link) {
	n.t.Helper()
	for _, l := range links {
		// The kernel releases an unpinned link in the background.
		eventually(n.t, func() error { return n.ns.Do(l.checkBare) })
	}
	if left := n.waitDevices(); len(left) > 0 {
		n.t.Errorf("the devices %v are left", left)
	}
	if r := n.ask("status"); r.code == 0 {
		n.t.Errorf("status finds a node: %v", r)
	}
	if left, _ := os.ReadDir(n.stateDir); len(left) > 0 {
		n.t.Errorf("%s still holds %v", n.stateDir, left)
	}
}

func (l *link) checkBare() error {
	iface, err := netlink.LinkByIndex(l.near.Index)
	if err != nil {
		return err
	}
	if xdp := iface.Attrs().Xdp; xdp != nil && xdp.Attached {
		return fmt.Errorf("%s has an XDP program", l.near.Name)
	}
	// Either query fails where its kind of hook does not exist.
	tcx, err := bpflink.QueryPrograms(bpflink.QueryOptions{Target: l.near.Index, Attach: ebpf.AttachTCXIngress})
	filters, _ := netlink.FilterList(iface, netlink.HANDLE_MIN_INGRESS)
	if err == nil && len(tcx.Programs) > 0 || len(filters) > 0 {
		return fmt.Errorf("%s has a TC program", l.near.Name)
	}
	return nil
}

func TestSignalsDetach(t *testing.T) {
	t.Parallel()
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGINT} {
		t.Run(signal.String(), func(t *testing.T) {
			n, consumer, producer := router(t, overEther)
			consumer.fetch(producer, "/p/a", 100, upCost)
			if n.ns.Do(consumer.link.checkBare) == nil {
				t.Fatal("the test cannot see the programs of a running node")
			}
			if r := n.agent.stop(signal); r.code != 0 {
				t.Error(r)
			}
			n.expectBare(consumer.link, producer.link)

			host, i := tap(t, consumer.link.near, etherTypeNDN), interest("/p/a")
			consumer.send(i)
			host.expect(consumer.frame(i))
			expectNothing(consumer, producer)
		})
	}
}

func TestNodeOutlivesItsAgent(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		flags  []string
		signal syscall.Signal
		code   int
	}{
		"keep":  {[]string{"--keep"}, syscall.SIGTERM, 0},
		"crash": {nil, syscall.SIGKILL, -1},
	} {
		t.Run(name, func(t *testing.T) {
			n := newNode(t, "cache.policy: u-lrumap")
			consumer, producer := n.peer("down", overUDP(n.link()), 1), n.peer("up", overUDP(n.link()), upCost)
			n.route("/p", "up")
			n.run(c.flags...)
			d := consumer.fetch(producer, "/p/a", 1000, upCost)
			if r := n.agent.stop(c.signal); r.code != c.code {
				t.Error(r)
			}

			consumer.hit("/p/a", d)
			consumer.hit("/p/b", consumer.fetch(producer, "/p/b", 1000, upCost))
			n.expectCount("down", "hit", 2)

			// A new agent takes over, and leaves nothing of either behind.
			n.run()
			consumer.hit("/p/c", consumer.fetch(producer, "/p/c", 1000, upCost))
			if r := n.agent.stop(syscall.SIGTERM); r.code != 0 {
				t.Error(r)
			}
			n.expectBare(consumer.link, producer.link)
		})
	}
}

func TestSecondAgentIsRefused(t *testing.T) {
	t.Parallel()
	n, consumer, producer := router(t, overUDP)
	d := consumer.fetch(producer, "/p/a", 100, upCost)
	if r := start(t, n.ns, n.command(n.config())).wait(); r.code == 0 {
		t.Error(r)
	}
	consumer.hit("/p/a", d)
	n.expectCount("down", "hit", 1)
}

func TestWrongConfigAttachesNothing(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	down, up := n.link(), n.link()
	n.peer("down", overUDP(down), 1)
	n.peer("up", overUDP(up), upCost)
	n.route("/p", "up")
	for _, c := range []struct{ right, wrong, fix string }{
		{"lce-lrumap", "lce-lrumop", "u-lrumap"},
		{"capacity", "capcity", "capacity"},
		{"4096", "many", "number"},
		{"face: up", "face: wan", "down"},
		{"interface: " + up.near.Name, "interface: absent0", "ip link"},
		{up.udpURI(), "tcp4://198.18.0.2", "udp4://"},
	} {
		config := strings.Replace(n.config(), c.right, c.wrong, 1)
		line := 1 + slices.IndexFunc(strings.Split(config, "\n"), func(s string) bool { return strings.Contains(s, c.wrong) })
		r := start(t, n.ns, n.command(config)).wait()
		if place := fmt.Sprintf("node.yaml:%d:", line); r.code == 0 || !strings.Contains(r.stderr, place) || !strings.Contains(r.stderr, c.fix) {
			t.Errorf("%q: want a failure that names %q and %q, got %v", c.wrong, place, c.fix, r)
		}
		n.expectBare(down, up)
	}
}

func TestConfigWithBOMAndCRLF(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	consumer, producer := n.peer("down", overUDP(n.link()), 1), n.peer("up", overUDP(n.link()), upCost)
	n.route("/p", "up")
	n.runConfig("\ufeff" + strings.ReplaceAll(n.config(), "\n", "\r\n"))
	consumer.fetch(producer, "/p/a", 100, upCost)
}

func TestNoPrivilegesGetsOneSentence(t *testing.T) {
	t.Parallel()
	const nobody = 65534
	n := newNode(t)
	l := n.link()
	n.peer("up", overUDP(l), 1)
	n.route("/p", "up")
	cmd := n.command(n.config())
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	r := start(t, n.ns, cmd).wait()
	if r.code == 0 || r.stdout != "" || strings.Count(r.stderr, "\n") != 1 || !strings.Contains(r.stderr, "root") {
		t.Errorf("want a failure with one line that asks for root, got %v", r)
	}
	n.expectBare(l)
}
