package tests

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cilium/ebpf"
)

// programID is new with each load.
func (n *node) programID() ebpf.ProgramID {
	n.t.Helper()
	program, err := ebpf.LoadPinnedProgram(filepath.Join(n.stateDir, "node/programs/tc_ingress"), nil)
	must(n.t, err)
	defer program.Close()
	info, err := program.Info()
	must(n.t, err)
	id, _ := info.ID()
	return id
}

func TestChangesLoadNothingAndLoseNoPacket(t *testing.T) {
	t.Parallel()
	n, consumer, producer := router(t, withGRO(overUDP))
	loaded, second := n.programID(), withGRO(overUDP)(producer.link)
	l := startLoad(consumer, 1000, patience/4, producer, second)

	n.change("face", "add", "second", "-i", second.link.near.Name, "--remote", second.uri)
	n.awaitFace("second", isUp)
	for cost := range 8 {
		n.change("route", "add", "/p", []string{"second", "up"}[cost%2], "--cost", fmt.Sprint(cost))
		l.expectProgress()
	}
	n.peer("second", second, 7)
	n.routes = nil
	n.route("/", "second")
	n.apply()
	l.expectProgress()
	l.stop()
	if l.lost.Load() != 0 || l.wrong.Load() != 0 || n.programID() != loaded {
		t.Errorf("%v, by program %d and then %d", l, loaded, n.programID())
	}
	if s := n.status(); s.count("up", anyHook, "delivered") == 0 || s.count("second", anyHook, "delivered") == 0 {
		t.Errorf("not both next hops were used: %+v", s)
	}
}

func TestANewNextHopHasItsLeaseBeforeItsRoute(t *testing.T) {
	t.Parallel()
	g := newGuarded(t, withFaces)
	g.upstream("next", "/q", 4)
	g.routes = nil
	g.route("/", "up")
	consumer := g.consumer("down", g.lan(4, true))
	g.dropByDefault(openPort)
	g.start()
	s := startStream("down", consumer, "/p")
	s.awaitServed(time.Now())
	g.change("route", "add", "/p", "next")
	s.awaitServed(time.Now())
	s.expectNoLoss(time.Now())
	if g.status().count("next", anyHook, "delivered") == 0 {
		t.Error("the new route is not used")
	}
}

func TestAnEthernetFaceComesAndGoesUnderATracer(t *testing.T) {
	t.Parallel()
	n, consumer, producer := router(t, overUDP)
	loaded, ether := n.programID(), overEther(consumer.link)
	expectGroup := func(want bool) {
		t.Helper()
		must(t, n.ns.Do(func() error {
			groups, err := os.ReadFile("/proc/thread-self/net/dev_mcast")
			if strings.Contains(string(groups), "01005e0017aa") != want {
				t.Errorf("want membership of NDN's group to be %v, got\n%s", want, groups)
			}
			return err
		}))
	}
	tracer := n.trace("--json")
	n.change("face", "add", "lan", "-i", consumer.link.near.Name, "--remote", ether.uri)
	n.change("face", "remove", "down")
	expectGroup(true)
	stored := ether.fetch(producer, "/p/a", 100, upCost)
	tracer.await(func() error {
		if ether.hit("/p/a", stored); !strings.Contains(tracer.stdout.String(), `"face":"lan"`) {
			return os.ErrNotExist
		}
		return nil
	})
	n.change("face", "remove", "lan")
	expectGroup(false)
	eventually(t, func() error { return n.ns.Do(consumer.link.checkBare) })
	if n.programID() != loaded {
		t.Error("a node was loaded")
	}
}

func TestAPrefixHasOneStrategyAndSixteenNextHops(t *testing.T) {
	t.Parallel()
	n, _, producer := router(t, overUDP)
	expectStrategies := func(want string) {
		t.Helper()
		if got := fmt.Sprint(decode[[]struct{ Face, Strategy, State string }](t, n.tell("route", "list", "--json"))); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	n.change("route", "add", "/p", "down", "--strategy", "multicast")
	n.change("route", "add", "/p", "up", "--cost", "5")
	expectStrategies("[{down multicast active} {up multicast active}]")
	n.change("route", "add", "/p", "down", "--strategy", "best-route")
	expectStrategies("[{down best-route active} {up best-route standby}]")
	n.change("route", "add", "/p", "up", "--strategy", "best-route")
	const table = "PREFIX FACE COST STATE STRATEGY /p down 0 active best-route /p up 5 standby best-route"
	if listed := n.tell("route", "list").stdout; strings.Join(strings.Fields(listed), " ") != table {
		t.Error(listed)
	}

	n.routes = append(n.routes, "  - {prefix: /%70, face: down, strategy: multicast}")
	if log := n.reload(n.config()); !strings.Contains(log, "routes[1].strategy: the routes of /%70 must agree") {
		t.Error(log)
	}
	n.routes = nil
	for i := range 16 {
		n.face(fmt.Sprint("u", i), producer.link, fmt.Sprintf("udp4://%s:%d", producer.link.farIP, 100+i), 1)
		n.route("/p", fmt.Sprint("u", i))
	}
	n.apply()
	n.expectRefusal("already has 16 next hops", "route", "add", "/p", "up")
	if listed := n.tell("route", "list").stdout; strings.Count(listed, "standby") != 15 {
		t.Error(listed)
	}
}
