//go:build slow

package tests

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
)

// soakSlack says by how much each measure may end above its highest early value.
var soakSlack = map[string]float64{
	"pinned files": 0, "map bytes": 1 << 20, // tails come and go
	"process_open_fds": 4, "go_goroutines": 4, "process_resident_memory_bytes": 32 << 20,
}

func (n *node) footprint() map[string]float64 {
	n.t.Helper()
	metrics, err := n.scrape()
	must(n.t, err)
	pinned := n.pinned()
	measures := map[string]float64{"pinned files": float64(pinned.files), "map bytes": float64(pinned.memory)}
	for _, m := range regexp.MustCompile(`(?m)^(process_open_fds|go_goroutines|process_resident_memory_bytes) (.*)$`).FindAllStringSubmatch(metrics, -1) {
		measures[m[1]], err = strconv.ParseFloat(m[2], 64)
		must(n.t, err)
	}
	if len(measures) != len(soakSlack) {
		n.t.Fatalf("measured only %v", measures)
	}
	return measures
}

// TestSoak keeps a small store churning for $SOAK, through commands, reloads, resizes, changes of policy, saves, loads,
// deleted qdiscs, and link flaps that fail the next hop over.
// Agents are killed for the first half; one then has to last, so that its growth would show.
func TestSoak(t *testing.T) {
	length, err := time.ParseDuration(cmp.Or(os.Getenv("SOAK"), "2s"))
	must(t, err)
	const jumbo = 9000
	n := newNode(t, "cache.policy: utility", "cache.capacity: 256", "estimator.entries: 4096", "datapath.pending: 1024")
	consumer, producer := n.peer("down", withGRO(overUDP)(n.link()), 1), overUDP(n.link())
	spare := n.peer("spare", overUDP(n.link()), 2*upCost)
	extra := overUDP(spare.link) // gets its face by command
	for _, l := range []*link{consumer.link, producer.link, spare.link} {
		l.setMTU(jumbo)
	}
	n.peer("up", producer, upCost)
	n.route("/p", "up")
	n.routes = append(n.routes, "  - {prefix: /p, face: spare, cost: 20}")
	n.run()
	l := (&load{maxSize: 8000, timeout: 100 * time.Millisecond, period: 300 * time.Millisecond}).start(consumer, producer, spare, extra)

	links, up, everPinned, rounds, kills := n.ns.Netlink(), producer.link, n.pinned().maps, 0, 0
	policies := []string{"utility", "utility", "u-lrumap", "u-lrumap", "lce-lru", "lcu"}
	sizes := []string{"cache.capacity: 256", "cache.size: 2MiB", "cache.capacity: 1024", "cache.size: 1MiB", "cache.capacity: 200"}
	saved, resizes, kept, loaded := filepath.Join(t.TempDir(), "store"), 0, 0, 0
	// A resize is there and back, so that the footprints of all rounds compare.
	resize := func() {
		was := maps.Clone(n.settings)
		resizes++
		n.setStore(policies[(kills+resizes)%len(policies)], sizes[(kills+resizes)%len(sizes)])
		kept += n.reconfigure().Store.Kept
		maps.Copy(everPinned, n.pinned().maps)
		l.expectProgress()
		n.settings = was
		kept += n.reconfigure().Store.Kept
	}
	// Each round makes one change, and starts from the one before. They end, as an agent starts, at the file.
	changes, next := []func(){
		func() { n.change("face", "add", "extra", "--interface", extra.link.near.Name, "--remote", extra.uri) },
		func() { n.change("route", "add", "/p", "extra", "--cost", "10") },
		func() { n.change("face", "remove", "extra") },
		func() {
			n.faces = n.faces[:2]
			n.peer("up", producer, upCost+uint32(rounds%7))
			resize()
		},
		func() { n.change("route", "add", "/p", "spare", "--cost", "5") },
		func() { n.change("route", "add", "/p", "down", "--cost", "1") }, // which an Interest from there skips
		func() { n.change("route", "remove", "/p", "down") },
		resize,
	}, 0
	expectDataBy := func(face string) {
		delivered := func() uint64 { return n.status().count(face, anyHook, "delivered") }
		want := delivered() + loadWindow
		n.agent.await(func() error {
			if delivered() < want {
				return fmt.Errorf("no Data comes by face %s: %v", face, l)
			}
			return nil
		})
	}
	failOver := func() {
		n.awaitFace("up", isDown)
		if next%len(changes) == 2 { // its route has just been added
			expectDataBy("extra")
		} else {
			expectDataBy("spare")
		}
	}
	disturb := func() {
		rounds++
		n.change("cache", "save", saved)
		changes[next%len(changes)]()
		if next++; rounds%2 == 1 { // by now, much of it is stale
			loaded += n.change("cache", "load", saved).Store.Loaded
		}
		maps.Copy(everPinned, n.pinned().maps)
		if n.settings["datapath.tc"] == "clsact" {
			must(t, links.QdiscDel(&netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{
				LinkIndex: []*link{up, consumer.link}[rounds%2].near.Index, Handle: netlink.MakeHandle(0xffff, 0), Parent: netlink.HANDLE_CLSACT,
			}}))
		}
		l.expectProgress()
		if rounds%2 == 0 {
			must(t, links.LinkDel(asDevice(up.near)))
			failOver()
			up.remake(up.near.Name, jumbo)
		} else {
			must(t, links.LinkSetDown(asDevice(up.near)))
			failOver()
			must(t, links.LinkSetUp(asDevice(up.near)))
		}
		n.awaitFace("up", isUp)
		expectDataBy("up")
	}
	begin := time.Now()
	until := func(fraction float64, step func()) {
		for step(); time.Since(begin).Seconds() < fraction*length.Seconds(); {
			step()
		}
	}

	until(0.5, func() {
		if kills++; kills%3 == 2 { // this one dies at some point of a load
			start(t, nil, exec.Command(binary, "cache", "load", saved, "--state-dir", n.stateDir))
			time.Sleep(time.Duration(kills*137%1500) * time.Millisecond)
		}
		n.agent.stop(syscall.SIGKILL)
		l.expectProgress()
		if kills%3 == 0 { // this one dies at some point of taking over
			doomed := start(t, n.ns, n.command(n.config()))
			time.Sleep(time.Duration(kills*137%1500) * time.Millisecond)
			doomed.stop(syscall.SIGKILL)
			l.expectProgress()
		}
		n.setStore(policies[kills%len(policies)], sizes[kills%len(sizes)])
		if n.settings["datapath.tc"] = "clsact"; kills%4 == 0 {
			delete(n.settings, "datapath.tc")
		}
		n.run()
		for next = 0; next <= (kills-1)%len(changes); {
			disturb()
		}
	})
	early := map[string]float64{}
	until(0.65, func() {
		disturb()
		for name, value := range n.footprint() {
			early[name] = max(early[name], value)
		}
	})
	until(1, disturb)
	late := n.footprint()
	l.stop()

	hits := n.status().Total.Hits
	t.Logf("%v, %d kills, %d changes and fail-overs, %d resizes that kept %d entries, %d entries loaded: %v, %d hits",
		time.Since(begin).Round(time.Second), kills, rounds, 2*resizes, kept, loaded, l, hits)
	if l.wrong.Load() != 0 || l.stale.Load() != 0 || hits == 0 || loaded == 0 {
		t.Errorf("%v, %d hits, %d entries loaded", l, hits, loaded)
	}
	for _, name := range slices.Sorted(maps.Keys(soakSlack)) {
		t.Logf("%s: %.0f early, %.0f at the end", name, early[name], late[name])
		if late[name] > early[name]+soakSlack[name] {
			t.Errorf("%s grew", name)
		}
	}

	n.agent.stop(syscall.SIGKILL)
	if r := n.ask("detach"); r.code != 0 {
		t.Fatal(r)
	}
	n.expectBare(consumer.link, up, spare.link)
	// A program or link that leaked would hold its maps.
	eventually(t, func() error {
		for id := range everPinned {
			if m, err := ebpf.NewMapFromID(id); err == nil {
				defer m.Close()
				return fmt.Errorf("map %v is still in the kernel", m)
			} else if !errors.Is(err, os.ErrNotExist) {
				return err
			}
		}
		return nil
	})
}
