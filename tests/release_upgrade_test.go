//go:build slow

package tests

import (
	"cmp"
	"fmt"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// keptState is what an upgrade must keep, as the node's binary reports it.
type keptState struct {
	MaxCost float64 `json:"max_cost"`
	Faces   []keptCounts
	Entries []keptEntry
}

type keptCounts struct {
	Name string `json:"name"`
	traffic
	InterestsSent uint64 `json:"interests_sent"`
	DataSent      uint64 `json:"data_sent"`
	NacksSent     uint64 `json:"nacks_sent"`
	NotAdmitted   uint64 `json:"not_admitted"`
	ULCOverLimit  uint64 `json:"ulc_doubted"`
}

type keptEntry struct {
	Name     string  `json:"name"`
	Size     int     `json:"size"`
	MeanCost float64 `json:"mean_cost"`
}

func (n *node) keptState() keptState {
	n.t.Helper()
	s := decode[keptState](n.t, n.ask("status", "--json"))
	s.Entries = decode[[]keptEntry](n.t, n.ask("cache", "list", "--json"))
	for i := range s.Faces {
		// The host's own traffic goes on, and the reasons are in no promised order.
		packets := slices.DeleteFunc(s.Faces[i].Packets, func(p packetCount) bool { return p.Reason == "not_ndn" })
		slices.SortFunc(packets, func(a, b packetCount) int { return cmp.Compare(a.Hook+a.Reason, b.Hook+b.Reason) })
		s.Faces[i].Packets = packets
	}
	return s
}

// upgrade kills a release's agent, and has this build read its node and then replace it.
func (n *node) upgrade(entries int, run func()) {
	t := n.t
	t.Helper()
	n.agent.stop(syscall.SIGKILL)
	before := n.keptState()
	if len(before.Entries) != entries || before.MaxCost == 0 {
		t.Fatalf("the release holds %+v, want %d entries and a w̄max", before, entries)
	}
	expectSame := func(when string) {
		t.Helper()
		if got := n.keptState(); !reflect.DeepEqual(got, before) {
			t.Fatalf("%s:\n got %+v\nwant %+v", when, got, before)
		}
	}
	n.binary = binary
	expectSame("read by this build")
	run()
	expectSame("adopted by this build")
	if log := n.agent.stderr.String(); regexp.MustCompile(`rebuilt.*state="?(everything|store|cost estimates|counters|runtime settings)`).MatchString(log) {
		t.Error(log)
	}
}

// eachStore covers slots that rank by utility and by age, and the LRU map.
func eachStore(t *testing.T, test func(n *node, policy string)) {
	eachRelease(t, func(t *testing.T, old *release) {
		for _, policy := range []string{"utility", "lce-lru", "lce-lrumap"} {
			t.Run(policy, func(t *testing.T) {
				n := newNode(t, "cache.policy: "+policy, "estimator.alpha: 0.5")
				n.binary = old.binary
				test(n, policy)
			})
		}
	})
}

// storedSizes lie on both sides of what a slot holds without a tail.
var storedSizes = []int{0, 100, 1400, 1500, 5000, 8700}

func TestRouterOfAReleaseIsAdoptedWhole(t *testing.T) {
	eachStore(t, func(n *node, _ string) {
		over := withMTU(9000, overUDP)
		consumer, producer := n.peer("down", over(n.link()), 1), n.peer("up", over(n.link()), upCost)
		n.route("/p", "up")
		n.run()
		stored := map[string][]byte{}
		for i := range 10 * len(storedSizes) {
			name := fmt.Sprint("/p/", i)
			stored[name] = consumer.fetch(producer, name, storedSizes[i%len(storedSizes)], upCost)
			consumer.hit(name, stored[name])
		}
		fetchAt := func(cost uint32) {
			consumer.forward(producer, interest("/p/costly", mustBeFresh))
			d := data("/p/costly", 10)
			producer.send(lp(d, ulc(cost-upCost)))
			consumer.expect(lp(d, ulc(cost)))
		}
		// A w̄ that is no Data's own cost can only come from the table.
		fetchAt(900)
		fetchAt(500)
		n.expectMaxCost(700)
		consumer.send([]byte{tInterest, 99})
		n.expectCount("down", "malformed", 1)

		n.upgrade(len(stored)+1, func() { n.run() })
		for name, d := range stored {
			consumer.hit(name, d)
		}
		n.expectCount("down", "hit", uint64(2*len(stored)))
		expectNothing(producer)
		fetchAt(300)
		n.expectMaxCost(500) // halfway from the adopted w̄
	})
}

func TestFrontCacheOfAReleaseIsAdoptedWhole(t *testing.T) {
	eachStore(t, func(n *node, policy string) {
		l := n.link()
		l.setMTU(9000)
		run := func() {
			n.runFront([]*link{l}, "--policy", policy, "--capacity", "4096", "--local-cost", fmt.Sprint(localCost))
		}
		run()
		c, stored := l.neighbour(), map[string][]byte{}
		for _, size := range storedSizes {
			name := fmt.Sprint("/p/", size)
			stored[name] = c.fetchFromHost(name, size)
			c.hit(name, stored[name])
		}
		// Only Data from upstream has a w̄.
		far, cost := c.relay(l.neighbour(), "/far", time.Millisecond)
		stored["/far"] = far
		c.hit("/far", far)
		n.expectMaxCost(float64(cost.Microseconds()))

		n.upgrade(len(stored), run)
		c.fetchFromHost("/p/new", 10) // the node may have to learn its peers again
		for name, d := range stored {
			c.hit(name, d)
		}
		n.expectCount(anyFace, "hit", uint64(2*len(stored)))
		expectNothing(c.forwarder)
	})
}

func TestStoreOfAReleaseIsSavedAndResized(t *testing.T) {
	eachRelease(t, func(t *testing.T, old *release) {
		n := newNode(t, "cache.policy: u-lrumap")
		over := withMTU(9000, overUDP)
		consumer, producer := n.peer("down", over(n.link()), 1), n.peer("up", over(n.link()), upCost)
		n.route("/p", "up")
		n.binary = old.binary
		n.run()
		saved, file := consumer.fetch(producer, "/p/saved", 8000, upCost), filepath.Join(t.TempDir(), "store")
		n.binary = binary
		n.change("cache", "save", file)
		n.change("cache", "erase", "/")
		kept := consumer.fetch(producer, "/p/kept", 8000, upCost)
		n.agent.stop(syscall.SIGKILL)

		n.setStore("utility", "cache.size: 1MiB")
		n.run()
		n.change("cache", "load", file)
		consumer.hit("/p/kept", kept)
		consumer.hit("/p/saved", saved)
	})
}

func TestUpgradeLosesNoCount(t *testing.T) { eachRelease(t, upgradeLosesNoCount) }

func upgradeLosesNoCount(t *testing.T, old *release) {
	n := newNode(t, "cache.policy: lce-lru")
	consumer, producer := n.peer("down", overUDP(n.link()), 1), n.peer("up", overUDP(n.link()), upCost)
	n.route("/p", "up")
	n.binary = old.binary
	n.run()
	d := consumer.fetch(producer, "/p/a", 100, upCost)
	n.agent.stop(syscall.SIGKILL)

	n.binary = binary
	n.agent = start(t, n.ns, n.command(n.config()))
	var hits uint64
	for ; !strings.Contains(n.agent.stderr.String(), "serving metrics"); hits++ {
		select {
		case <-n.agent.done:
			t.Fatal(n.agent.wait())
		default:
			consumer.hit("/p/a", d)
		}
	}
	n.expectCount("down", "hit", hits)
}

func TestUpgradeKeepsPendingInterests(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	consumer, producer := n.peer("down", overUDP(n.link()), 1), n.peer("up", overUDP(n.link()), upCost)
	n.route("/p", "up")
	n.binary = second.build(t).binary
	n.run()
	consumer.forward(producer, interest("/p/a"))
	n.agent.stop(syscall.SIGUSR2)
	n.binary = binary
	n.run()
	d := data("/p/a", 100)
	producer.send(d)
	consumer.expect(lp(d, ulc(upCost)))
}

func TestCommandsWorkOnANodeOfARelease(t *testing.T) { eachRelease(t, commandsWorkOnANode) }

func commandsWorkOnANode(t *testing.T, old *release) {
	n := newNode(t, "cache.policy: utility")
	consumer, producer := n.peer("down", overUDP(n.link()), 1), n.peer("up", overUDP(n.link()), upCost)
	n.route("/p", "up")
	n.binary = old.binary
	n.run()
	kept := consumer.fetch(producer, "/p/kept", 100, upCost)
	consumer.fetch(producer, "/p/erased", 100, upCost)

	n.binary = binary
	if old == first { // whose ring of events is laid out otherwise
		wantFailure(t, n.ask("trace"), "another build's")
	} else {
		n.expectLists("[{down} {up}]", "[{/p up 0 active}]")
		tracer := n.trace("--json", "--count", "2")
		consumer.hit("/p/kept", kept)
		consumer.send([]byte{tInterest, 99})
		if r := tracer.wait(); !strings.Contains(r.stdout, `"name":"/p/kept","reason":"hit"`) || !strings.Contains(r.stdout, `"reason":"malformed"`) {
			t.Error(r)
		}
	}
	if r := n.ask("cache", "erase", "/p/erased"); !strings.HasPrefix(r.stdout, "Erased 1 ") {
		t.Error(r)
	}
	consumer.fetch(producer, "/p/erased", 100, upCost)
	consumer.hit("/p/kept", kept)
	if r := n.ask("doctor"); r.code != 0 || !strings.Contains(r.stdout, consumer.link.near.Name) {
		t.Error(r)
	}
	n.agent.stop(syscall.SIGKILL)
	if r := n.ask("detach"); r.code != 0 {
		t.Error(r)
	}
	n.expectBare(consumer.link, producer.link)
}
