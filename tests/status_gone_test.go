package tests

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/utilcache/utilcache/internal/node/pin"
)

func TestCommandsWorkWhileTheAgentAwaitsItsOnlyInterface(t *testing.T) {
	t.Parallel()
	n, l, c := frontCache(t, 4)
	c.fetchFromHost("/p/a", 100)
	must(t, n.ns.Netlink().LinkDel(asDevice(l.near)))
	n.agent.await(func() error {
		if s := decode[watchedStatus](t, n.ask("status", "--json")); len(s.Faces) != 1 {
			t.Fatalf("got %+v", s)
		}
		if r := n.ask("face", "list"); !strings.Contains(r.stdout, "is down") {
			return fmt.Errorf("want the face down: %v", r)
		}
		return nil
	})
	n.expectPrinted("status", "waiting for an interface")
	for command, want := range map[string]string{"status --json": `"interfaces": []`, "route list": "PREFIX", "cache list": "/p/a", "cache erase /q": "Erased 0"} {
		if r := n.ask(strings.Fields(command)...); r.code != 0 || !strings.Contains(r.stdout, want) {
			t.Errorf("%s: want %q: %v", command, want, r)
		}
	}
	wantFailure(t, n.ask("detach"), "stop it first")

	// With its agent gone nothing will bring it back, and one that is only starting does not count.
	n.agent.stop(syscall.SIGUSR2)
	state, err := pin.Lock(n.stateDir)
	must(t, err)
	wantFailure(t, n.ask("status"), "its interfaces are gone")
	must(t, state.Close())
	if r := n.ask("detach"); r.code != 0 {
		t.Error(r)
	}
}
