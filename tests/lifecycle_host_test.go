package tests

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

func TestNodeOfAnotherNamespaceIsLeftAlone(t *testing.T) {
	t.Parallel()
	t.Run("default", func(t *testing.T) { leavesAlone(t) })
	t.Run("clsact", func(t *testing.T) { leavesAlone(t, "datapath.tc: clsact") })
}

func leavesAlone(t *testing.T, settings ...string) {
	n, consumer, producer := router(t, overUDP, settings...)
	d := consumer.fetch(producer, "/p/a", 100, upCost)
	n.agent.stop(syscall.SIGUSR2)

	other := newNode(t)
	other.stateDir = n.stateDir
	l := other.peer("up", overUDP(other.link()), 1).link
	other.route("/", "up")
	if r := start(t, other.ns, other.command(other.config())).wait(); r.code != 1 || !strings.Contains(r.stderr, "another network namespace") {
		t.Fatal(r)
	}
	consumer.hit("/p/a", d)
	n.expectCount("down", "hit", 1)

	for _, gone := range []*link{consumer.link, producer.link} {
		must(t, n.ns.Netlink().LinkDel(asDevice(gone.near)))
	}
	other.run()
	other.agent.stop(syscall.SIGTERM)
	other.expectBare(l)
}

// Ctrl-C ends the whole of `utilcache run | tee`, and tee may go first.
func TestInterruptDetachesWithTheLogClosed(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	l := n.peer("up", overUDP(n.link()), 1).link
	n.route("/", "up")
	reader, writer, err := os.Pipe()
	must(t, err)
	defer writer.Close()
	run := n.command(n.config())
	cmd := exec.Command("sh", append([]string{"-c", `exec "$@" 2>&3`, "sh"}, run.Args...)...)
	cmd.ExtraFiles = []*os.File{writer}
	n.agent = start(t, n.ns, cmd)
	n.agent.await(func() error {
		if r := n.ask("status"); r.code != 0 {
			return fmt.Errorf("not serving: %v", r)
		}
		return nil
	})
	must(t, reader.Close())
	if r := n.agent.stop(syscall.SIGINT); r.code != 0 {
		t.Error(r)
	}
	n.expectBare(l)
}

func TestUserNamespaceIsNamed(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	cmd := exec.Command(testenv.Tool(t, "unshare"), "--user", "--map-root-user", "--net", binary, "run", "--interface", "lo", "--state-dir", "")
	if r := start(t, nil, cmd).wait(); r.code != 1 || !strings.Contains(r.stderr, "user namespace") {
		t.Error(r)
	}
}

// The test stands in for systemd, which starts the agent until it stays.
func TestUnitOutlastsALateInterface(t *testing.T) {
	t.Parallel()
	for key, want := range map[string]string{"Restart": "always", "StartLimitIntervalSec": "0"} {
		if got := unitSetting(t, key)[0]; got != want {
			t.Errorf("with %s=%s, systemd gives up", key, got)
		}
	}
	n := newNode(t)
	l := n.peer("up", overUDP(n.link()), 1).link
	n.route("/", "up")
	s, capabilities := newService(t, n), unitSetting(t, "AmbientCapabilities")
	must(t, n.ns.Netlink().LinkDel(asDevice(l.near)))
	if r := s.start(capabilities).wait(); r.code != 1 || !strings.Contains(r.stderr, l.near.Name) {
		t.Fatal(r)
	}
	l.remake(l.near.Name, 0)
	s.awaitFaces(s.start(capabilities), 1)
}
