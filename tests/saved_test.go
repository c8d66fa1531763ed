package tests

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// setStore takes a size such as "cache.capacity: 16" or "cache.size: 1MiB".
func (n *node) setStore(policy, size string) {
	delete(n.settings, "cache.capacity")
	delete(n.settings, "cache.size")
	key, value, _ := strings.Cut(size, ": ")
	n.settings["cache.policy"], n.settings[key] = policy, value
}

// reconfigure has the reload command apply the node's present settings.
func (n *node) reconfigure() outcome {
	n.t.Helper()
	args := n.agent.cmd.Args
	must(n.t, os.WriteFile(args[slices.Index(args, "-c")+1], []byte(n.config()), 0o644))
	return n.change("reload")
}

func TestReloadSaysWhatTheNewStoreKept(t *testing.T) {
	t.Parallel()
	n, consumer, producer := router(t, overUDP, "cache.policy: u-lrumap")
	stored := map[string][]byte{}
	for i := range 6 { // each costs more than all before, so the coin admits it
		name := fmt.Sprint("/p/", i)
		stored[name] = consumer.fetchAt(producer, name, 1000, uint32(100*i))
	}
	if r := n.reconfigure(); r.Message != "Reloaded" {
		t.Errorf("a store that is shared needs no word: %+v", r)
	}
	n.setStore("utility", "cache.capacity: 2")
	if r := n.reconfigure(); r.Store.Kept != 2 || r.Store.DidNotFit != 4 || !strings.Contains(r.Message, "kept 2 entries; left out: 4 did not fit") {
		t.Errorf("%+v", r)
	}
	consumer.hit("/p/4", stored["/p/4"])
	consumer.hit("/p/5", stored["/p/5"])
}

func TestServiceLoadsAFileThatOnlyRootCanRead(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	consumer, producer := n.peer("down", overUDP(n.link()), 1), n.peer("up", overUDP(n.link()), upCost)
	n.route("/p", "up")
	s := newService(t, n)
	s.awaitFaces(s.start(unitSetting(t, "AmbientCapabilities")), 2)
	d, file := consumer.fetch(producer, "/p/a", 1000, upCost), filepath.Join(t.TempDir(), "store")
	consumer.fetch(producer, "/p/b", 100, upCost)

	must(t, os.WriteFile(file, nil, 0o644))
	saved := decode[struct{ Entries, Bytes int64 }](t, n.tell("cache", "save", file, "--json"))
	if info, err := os.Stat(file); err != nil || info.Mode() != 0o600 || info.Size() != saved.Bytes || saved.Entries != 2 {
		t.Fatalf("saved %+v as %v: %v", saved, info, err)
	}
	n.change("cache", "erase", "/")
	newer := consumer.fetch(producer, "/p/b", 200, upCost)

	n.expectRefusal("network namespace", "cache", "load", file)
	whole, err := os.ReadFile(file)
	must(t, err)
	flipped := slices.Clone(whole)
	flipped[len(flipped)/2] ^= 1
	for cause, content := range map[string][]byte{"damaged": flipped, "cut short": whole[:len(whole)-1], "not a saved store": []byte(n.config())} {
		must(t, os.WriteFile(file+".bad", content, 0o600))
		if r := n.ask("cache", "load", file+".bad"); r.code != 1 || !strings.Contains(r.stderr, cause) {
			t.Errorf("want a refusal with %q, got %v", cause, r)
		}
	}
	if r := n.ask("cache", "load", file); !strings.HasPrefix(r.stdout, "Loaded 1 entry ") {
		t.Fatal(r)
	}
	consumer.hit("/p/a", d)
	consumer.hit("/p/b", newer)
}

func TestCacheFileCarriesTheStoreOverAStop(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "store")
	n, consumer, producer := router(t, overUDP, "cache.file: "+file)
	kept := consumer.fetch(producer, "/p/kept", 1000, upCost)
	consumer.fetch(producer, "/p/erased", 100, upCost)
	n.change("stop")
	n.run()
	consumer.hit("/p/kept", kept)

	// The node that a crash leaves is newer than the file.
	n.change("cache", "erase", "/p/erased")
	n.agent.stop(syscall.SIGKILL)
	n.run()
	consumer.fetch(producer, "/p/erased", 200, upCost)

	// A file that is something else is neither loaded nor replaced.
	must(t, os.WriteFile(file, []byte("notes"), 0o600))
	r := n.agent.stop(syscall.SIGTERM)
	if text, _ := os.ReadFile(file); r.code != 1 || !strings.Contains(r.stderr, "not saved") || string(text) != "notes" {
		t.Errorf("the file holds %q after %v", text, r)
	}
	n.run()
	n.agent.awaitLog("starts empty")
	consumer.fetch(producer, "/p/kept", 10, upCost)
}

func TestLoadedDataGoesOnlyToItsForwardersPeers(t *testing.T) {
	t.Parallel()
	const otherPort = 6400
	n, l, a := frontCache(t, 4, "--port", fmt.Sprint(otherPort))
	near, far := netip.AddrPortFrom(l.nearIP, otherPort), netip.AddrPortFrom(l.farIP, otherPort)
	b := neighbour{connectedPeer(l.reversed(), far, near), connectedPeer(l, near, far)}
	one, both := filepath.Join(t.TempDir(), "one"), filepath.Join(t.TempDir(), "both")
	ofA := a.fetchFromHost("/p/a", 100)
	n.change("cache", "save", one)
	ofB := b.fetchFromHost("/p/b", 100)
	n.change("cache", "save", both)
	// Each time, the other forwarder is the first to be seen.
	restartWith := func(file string) {
		n.change("stop")
		n.runFront([]*link{l}, "--port", fmt.Sprint(otherPort), "--local-cost", fmt.Sprint(localCost))
		n.change("cache", "load", file)
		b.fetchFromHost("/p/hello", 10)
		a.fetchFromHost("/p/hello", 10)
	}

	restartWith(both)
	a.hit("/p/a", ofA)
	b.hit("/p/b", ofB)
	a.passUp(interest("/p/b"))
	b.passUp(interest("/p/a"))

	restartWith(one)
	b.hit("/p/a", ofA)
	a.passUp(interest("/p/a"))
	n.change("cache", "erase", "/")
	n.change("cache", "load", both) // into a node that has numbered them already
	a.hit("/p/a", ofA)
	b.hit("/p/b", ofB)
	b.passUp(interest("/p/a"))
}
