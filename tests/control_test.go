package tests

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
)

type outcome struct {
	Message       string
	RoutesRemoved int `json:"routes_removed"`
	Dropped       int `json:"changes_dropped"`
	Detached      bool
	Store         struct {
		Kept, Loaded int
		DidNotFit    int `json:"did_not_fit"`
	}
}

// tell runs a command from outside the node's network namespace.
func (n *node) tell(args ...string) result {
	n.t.Helper()
	return start(n.t, nil, exec.Command(n.binary, append(args, "--state-dir", n.stateDir)...)).wait()
}

// change is tell, for a command that must succeed.
func (n *node) change(args ...string) outcome {
	n.t.Helper()
	return decode[outcome](n.t, n.tell(append(args, "--json")...))
}

func (n *node) expectRefusal(cause string, args ...string) {
	n.t.Helper()
	if r := n.tell(args...); r.code != 1 || !strings.Contains(r.stderr, cause) {
		n.t.Errorf("%v: want a refusal with %q, got %v", args, cause, r)
	}
}

func (n *node) expectLists(faces, routes string) {
	n.t.Helper()
	gotFaces := fmt.Sprint(decode[[]struct{ Name string }](n.t, n.tell("face", "list", "--json")))
	gotRoutes := fmt.Sprint(decode[[]struct {
		Prefix, Face string
		Cost         int
		State        string
	}](n.t, n.tell("route", "list", "--json")))
	if gotFaces != faces || gotRoutes != routes {
		n.t.Errorf("got faces %s and routes %s, want %s and %s", gotFaces, gotRoutes, faces, routes)
	}
}

func TestCommandsChangeARunningNode(t *testing.T) {
	t.Parallel()
	n, consumer, producer := router(t, overUDP)
	stored := consumer.fetch(producer, "/p/a", 100, upCost)
	spare := overUDP(n.link())

	n.change("face", "add", "spare", "--interface", spare.link.near.Name, "--remote", spare.uri, "--cost", "7", "--max_ulc", "900")
	n.awaitFace("spare", isUp)
	n.change("route", "add", "/p", "spare", "--cost", "20")
	n.expectLists("[{down} {up} {spare}]", "[{/p up 0 active} {/p spare 20 standby}]")
	consumer.fetch(producer, "/p/b", 100, upCost)
	n.change("route", "add", "/%70", "up", "--cost", "30")
	consumer.fetch(spare, "/p/c", 100, 7)

	if got := n.change("face", "remove", "up"); got.RoutesRemoved != 1 {
		t.Errorf("%+v", got)
	}
	n.change("route", "remove", "/p")
	n.expectLists("[{down} {spare}]", "[]")
	if decode[struct{ Front bool }](t, n.tell("status", "--json")).Front {
		t.Error("the router became a front cache with its last route")
	}
	consumer.hit("/p/a", stored)
	n.expectCount("down", "forwarded", 3)

	if got := n.change("reload"); got.Dropped != 5 {
		t.Errorf("%+v", got)
	}
	n.expectLists("[{down} {up}]", "[{/p up 0 active}]")
	n.awaitFace("up", isUp)
	consumer.fetch(producer, "/p/d", 100, upCost)

	if got := n.change("stop"); !got.Detached {
		t.Errorf("%+v", got)
	}
	n.expectBare(consumer.link, producer.link, spare.link)
	if r := n.agent.wait(); r.code != 0 {
		t.Error(r)
	}
	n.expectRefusal("no node is serving", "stop")
}

func TestRefusedCommandsLeaveTheNodeAsItWas(t *testing.T) {
	t.Parallel()
	n, consumer, producer := router(t, overUDP)
	lan := consumer.link.near.Name
	n.expectRefusal(`face "x": interface: cannot find "absent0"`, "face", "add", "x", "-i", "absent0")
	n.expectRefusal(`face "x": remote`, "face", "add", "x", "-i", lan, "--remote", "tcp://"+strings.Repeat("<", 600))
	n.expectRefusal("already the name of a face", "face", "add", "up", "-i", lan)
	n.expectRefusal("use shorter names", "face", "add", strings.Repeat("x", 5000), "-i", lan)
	n.expectRefusal(`no configured face is named "x"`, "face", "remove", "up", "x")
	n.expectRefusal("a node needs a face", "face", "remove", "up", "down")
	n.expectRefusal(`route /q: no face is named "x"`, "route", "add", "/q", "x")
	n.expectRefusal("no route for /p to face down", "route", "remove", "/p", "down")
	args := n.agent.cmd.Args
	must(t, os.WriteFile(args[slices.Index(args, "-c")+1], []byte("facets: []\n"), 0o644))
	n.expectRefusal(`node.yaml:1: unknown key "facets"`, "reload")
	consumer.fetch(producer, "/p/a", 100, upCost)

	// A command that is given up is withdrawn.
	must(t, n.agent.cmd.Process.Signal(syscall.SIGSTOP))
	client := start(t, nil, exec.Command(binary, "route", "remove", "/p", "--state-dir", n.stateDir))
	client.await(func() error {
		if sent, _ := filepath.Glob(filepath.Join(n.stateDir, "control/*")); len(sent) == 0 {
			return os.ErrNotExist
		}
		return nil
	})
	if r := client.stop(syscall.SIGINT); r.code == 0 {
		t.Error(r)
	}
	must(t, n.agent.cmd.Process.Signal(syscall.SIGCONT))

	if got := n.change("stop", "--keep"); got.Detached {
		t.Errorf("%+v", got)
	}
	n.expectLists("[{down} {up}]", "[{/p up 0 active}]")
	n.expectRefusal("no agent", "route", "add", "/q", "up")
	n.expectRefusal("utilcache detach", "stop")
	consumer.fetch(producer, "/p/b", 100, upCost)
}

func TestCommandsReachTheServiceOnlyFromThoseWhoMayOpenItsState(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	consumer, producer := n.peer("down", overUDP(n.link()), 1), n.peer("up", overUDP(n.link()), upCost)
	n.route("/p", "up")
	s := newService(t, n)
	agent := s.start(unitSetting(t, "AmbientCapabilities"))
	s.awaitFaces(agent, 2)

	must(t, os.Chmod(n.stateDir, 0o777)) // as the root of a bpffs is
	stranger := exec.Command(binary, "stop", "--state-dir", s.bound)
	stranger.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: serviceUser - 1, Gid: serviceUser - 1}}
	if r := start(t, nil, stranger).wait(); r.code != 1 || !strings.Contains(r.stderr, "needs root") {
		t.Error(r)
	}
	n.change("route", "add", "/q", "up")
	consumer.fetch(producer, "/q/a", 100, upCost)

	agent.stop(syscall.SIGKILL)
	n.expectRefusal("no agent", "reload")
	if r := n.ask("detach"); r.code != 0 {
		t.Fatal(r)
	}
	n.expectBare(consumer.link, producer.link)
}

func TestFrontCacheStaysOneWhenItGetsARoute(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	consumer, producer := n.peer("down", overUDP(n.link()), 1), n.peer("up", overUDP(n.link()), upCost)
	n.run()
	n.change("route", "add", "/p", "up")
	if !decode[struct{ Front bool }](t, n.tell("status", "--json")).Front {
		t.Error("it is no longer a front cache")
	}
	consumer.fetch(producer, "/p/a", 100, upCost)
}

func TestFaceListShowsOnDemandFacesWhichOutlastAChange(t *testing.T) {
	t.Parallel()
	l := newListener(t, 4)
	peer := overUDP(l.lan)
	l.runConfig(l.configWith(""))
	peer.forward(l.producer, interest("/p/a"))
	l.change("route", "remove", "/p")

	faces := decode[[]struct {
		Name          string
		OnDemandFaces []struct{ Remote string } `json:"guests"`
	}](t, l.tell("face", "list", "--json"))
	if got, want := fmt.Sprint(faces), fmt.Sprintf("[{up []} {%s [{%s}]}]", l.face, peer.uri); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if r := l.tell("face", "list"); !strings.Contains(r.stdout, peer.uri) {
		t.Error(r)
	}
	d := data("/p/a", 100)
	l.producer.send(d)
	peer.expect(lp(d, ulc(upCost)))
}
