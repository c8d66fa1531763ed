package tests

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cilium/ebpf"
)

// reload rewrites the agent's file, sends SIGHUP, and returns what is logged up to the outcome.
func (n *node) reload(config string) (log string) {
	n.t.Helper()
	args, from := n.agent.cmd.Args, len(n.agent.stderr.String())
	must(n.t, os.WriteFile(args[slices.Index(args, "-c")+1], []byte(config), 0o644))
	must(n.t, n.agent.cmd.Process.Signal(syscall.SIGHUP))
	n.agent.await(func() error {
		if log = n.agent.stderr.String()[from:]; !strings.Contains(log, "reloaded") {
			return fmt.Errorf("no outcome of the reload in %q", log)
		}
		return nil
	})
	return log
}

// apply reloads the node's present settings, which must succeed.
func (n *node) apply() (log string) {
	n.t.Helper()
	if log = n.reload(n.config()); strings.Contains(log, "level=ERROR") {
		n.t.Fatal(log)
	}
	return log
}

func TestCrashKeepsStoreCostsAndCounters(t *testing.T) {
	t.Parallel()
	n, consumer, producer := router(t, overUDP, "cache.policy: utility", "estimator.alpha: 0.5", "estimator.max_age: 1h")
	stored := consumer.fetch(producer, "/p/a", 1000, upCost)
	consumer.hit("/p/a", stored)
	fetchAt := func(cost uint32) {
		consumer.forward(producer, interest("/p/costly", mustBeFresh))
		d := data("/p/costly", 10)
		producer.send(lp(d, ulc(cost-upCost)))
		consumer.expect(lp(d, ulc(cost)))
	}
	fetchAt(900)
	n.expectMaxCost(900)
	consumer.forward(producer, interest("/p/slow"))

	n.agent.stop(syscall.SIGKILL)
	n.run()
	consumer.hit("/p/a", stored)
	n.expectCount("down", "hit", 2)
	slow := data("/p/slow", 10)
	producer.send(slow)
	consumer.expect(lp(slow, ulc(upCost)))
	fetchAt(500)
	n.expectMaxCost(700) // halfway from the adopted w̄
	if log := n.agent.stderr.String(); strings.Contains(log, "rebuilt") {
		t.Error(log)
	}
}

func TestTakeOversLoseNoPacket(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		over     transport
		settings []string
	}{
		"xdp":    {withGRO(overUDP), []string{"cache.policy: utility"}},
		"clsact": {overEther, []string{"datapath.tc: clsact"}},
	} {
		t.Run(name, func(t *testing.T) {
			n, consumer, producer := router(t, c.over, c.settings...)
			second := c.over(producer.link) // the old program is on its interface, and does not know it
			l := startLoad(consumer, 1000, patience/4, producer, second)

			n.peer("second", second, 7)
			slices.Reverse(n.faces)
			n.routes = nil
			n.route("/p", "second")
			n.settings["estimator.alpha"] = "0.5" // faces and routes alone would load nothing
			n.apply()
			l.expectProgress()

			if r := n.agent.stop(syscall.SIGUSR2); r.code != 0 {
				t.Fatal(r)
			}
			n.faces = slices.DeleteFunc(n.faces, func(f string) bool { return strings.Contains(f, "name: up,") })
			n.run()
			l.expectProgress()
			l.stop()

			t.Log(l)
			if l.lost.Load() != 0 || l.wrong.Load() != 0 {
				t.Error(l)
			}
			s := n.status()
			if down := s.face("down"); down.Hits+down.Misses != uint64(l.answered.Load()) {
				t.Errorf("%v, but the node counts %d hits and %d misses", l, down.Hits, down.Misses)
			}
			if got := s.count("second", anyHook, "delivered"); got == 0 || s.face("second").CostPaid != 7*got {
				t.Errorf("the new face has %+v", s.face("second"))
			}
		})
	}
}

func TestReload(t *testing.T) {
	t.Parallel()
	n, consumer, producer := router(t, overUDP, "cache.policy: lce-lru")
	kept := consumer.fetch(producer, "/p/kept", 100, upCost)
	consumer.fetch(producer, "/p/private/a", 100, upCost)

	taken := n.link()
	n.occupy(taken)
	withFace := func(iface string) string {
		return strings.Replace(n.config(), "routes:", "  - {name: more, interface: "+iface+"}\nroutes:", 1)
	}
	for want, config := range map[string]string{
		"node.yaml:":    strings.Replace(n.config(), "capacity", "capcity", 1),
		"absent0":       withFace("absent0"),
		"someone_elses": withFace(taken.near.Name),
		"is available":  strings.Replace(n.config(), "4096", "67108864", 1),
	} {
		if log := n.reload(config); !strings.Contains(log, "not reloaded") || !strings.Contains(log, want) {
			t.Errorf("want a refusal with %q, got %s", want, log)
		}
		consumer.hit("/p/kept", kept)
	}
	n.expectCount("down", "hit", 4)

	// A new cost, a new name for a face, and a prefix that may no longer be stored.
	consumer.forward(producer, interest("/p/slow"))
	n.faces = nil
	n.peer("up", producer, 5)
	n.peer("lan", consumer, 1)
	n.settings["cache.exclude"] = "[/p/private]"
	n.apply()
	slow := data("/p/slow", 10)
	producer.send(slow)
	consumer.expect(lp(slow, ulc(5)))
	consumer.hit("/p/kept", kept)
	consumer.fetch(producer, "/p/private/a", 100, 5)

	// Another policy gets a copy of the store.
	n.settings["cache.policy"] = "lce-lfu"
	if log := n.apply(); !strings.Contains(log, "left_out=none") || strings.Contains(log, "rebuilt") {
		t.Error(log)
	}
	consumer.hit("/p/kept", kept)
	n.expectCount("lan", "hit", 6)

	n.agent.stop(syscall.SIGTERM)
	n.expectBare(consumer.link, producer.link)
	n.expectOccupied(taken)
}

func TestOtherLayoutIsRebuilt(t *testing.T) {
	t.Parallel()
	n, consumer, producer := router(t, overUDP)
	consumer.fetch(producer, "/p/a", 100, upCost)
	n.agent.stop(syscall.SIGKILL)

	meta, err := ebpf.LoadPinnedMap(filepath.Join(n.stateDir, "node", "meta"), nil)
	must(t, err)
	defer meta.Close()
	value, err := meta.LookupBytes(uint32(0))
	must(t, err)
	must(t, meta.Put(uint32(0), regexp.MustCompile(`"layout":\d`).ReplaceAll(value, []byte(`"layout":1`))))

	n.run()
	if log := n.agent.stderr.String(); !regexp.MustCompile(`rebuilt.*everything.*layout 1`).MatchString(log) {
		t.Error(log)
	}
	consumer.hit("/p/a", consumer.fetch(producer, "/p/a", 100, upCost))
	n.expectCount("down", "forwarded", 1)
}

func TestTooLargeACacheIsRefused(t *testing.T) {
	t.Parallel()
	n := newNode(t, "cache.policy: utility", "cache.capacity: 67108864")
	l := n.link()
	n.peer("up", overUDP(l), 1)
	r := start(t, n.ns, n.command(n.config())).wait()
	for _, want := range []string{"is available", "67108864 × 1536 B =  98304.0 MiB  slots", "67108864 × 8192 B = 524288.0 MiB  tails", "ghosts", "w̄", "pending"} {
		if r.code != 1 || !strings.Contains(r.stderr, want) {
			t.Fatalf("want a refusal with %q, got %v", want, r)
		}
	}
	t.Log(r.stderr)
	n.expectBare(l)
}

// TestOverloadIsCounted fills the PIT, the store, the w̄ table and, with the agent stopped, the ring.
func TestOverloadIsCounted(t *testing.T) {
	t.Parallel()
	n, consumer, producer := router(t, overUDP, "cache.policy: utility", "cache.capacity: 64", "datapath.pending: 64", "estimator.entries: 64")
	stored := consumer.fetch(producer, "/p/stored", 100, upCost)
	before := n.pinned().memory

	const flood = 2000
	for i := range flood {
		consumer.send(interest(fmt.Sprint("/p/flood/", i)))
	}
	var s status
	eventually(t, func() error {
		if s = n.status(); s.count("down", anyHook, "forwarded")+s.count("down", anyHook, "pending_full") != 1+flood {
			return fmt.Errorf("the flood is not accounted for: %+v", s.face("down"))
		}
		return nil
	})
	admitted := s.count("down", anyHook, "forwarded") - 1
	if admitted < 64 || admitted > 70 {
		t.Fatalf("%d Interests wait in a table of 64", admitted)
	}
	// Hits go on meanwhile, between the Nacks, and answers make room again.
	eventually(t, func() error {
		consumer.send(interest("/p/stored"))
		for range 1 + len(consumer.inbox) {
			if slices.Equal(consumer.receive(), lp(stored, ulc(0))) {
				return nil
			}
		}
		return fmt.Errorf("no hit during the flood")
	})
	for i := range flood {
		producer.send(data(fmt.Sprint("/p/flood/", i), 10))
	}
	n.expectCount("up", "delivered", 1+admitted)

	must(t, n.agent.cmd.Process.Signal(syscall.SIGSTOP))
	l := startLoad(consumer, 100, time.Second, producer)
	type losses struct {
		Total struct {
			Samples uint64 `json:"samples_lost"`
		} `json:"total"`
	}
	eventually(t, func() error {
		if decode[losses](t, n.ask("status", "--json")).Total.Samples == 0 {
			return fmt.Errorf("no sample is counted as lost after %v", l)
		}
		return nil
	})
	l.expectProgress()
	must(t, n.agent.cmd.Process.Signal(syscall.SIGCONT))
	l.stop()
	n.expectMaxCost(upCost)
	if after := n.pinned().memory; after != before || before == 0 {
		t.Errorf("the maps went from %d to %d bytes", before, after)
	}
}

func TestFrontCacheKeepsItsPeersUntilTheLinkChanges(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	l := n.link()
	flags := []string{"--local-cost", fmt.Sprint(localCost)}
	n.runFront([]*link{l}, flags...)
	known := l.neighbour()
	d := known.fetchFromHost("/p/a", 1000)
	n.agent.stop(syscall.SIGKILL)
	n.runFront([]*link{l}, flags...)
	known.hit("/p/a", d)

	// What the node knows of the peer would have it send frames that no longer fit.
	must(t, n.ns.Netlink().LinkSetMTU(asDevice(l.near), 700))
	n.awaitFace("any@"+l.near.Name, func(f faceState) bool { return f.MTU == 700 })
	known.passUp(interest("/p/a"))
}
