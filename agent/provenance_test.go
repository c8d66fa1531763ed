package agent

import (
	"encoding/json"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/base/sockets"
	"github.com/utilcache/utilcache/internal/testenv"
	"github.com/utilcache/utilcache/ndn"
)

func (l *line) expectStored(a *Agent, want ...string) {
	l.Helper()
	entries, err := a.Node().Entries(nil)
	must(l, err)
	var got []string
	for _, e := range entries {
		got = append(got, ndn.Name(e.Name).String())
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		l.Fatalf("the store holds %q, want %q", got, want)
	}
}

func TestOnlyNewlyExcludedPrefixesAreErased(t *testing.T) {
	for _, policy := range []string{"lce-lru", "lce-lrumap"} {
		l := newLine(t)
		l.config.Cache.Policy, l.config.Cache.Exclude = policy, []string{"/old"}
		a := l.start(testenv.BPFFS(t))
		for _, name := range []string{"/a/1", "/b/1", "/c/1", "/kept"} {
			l.miss(name, 0)
		}
		// Only an entry that should not be there can show whether its prefix was scanned for.
		a.faceLoop.stop()
		a.store.Excluded = slices.Concat(a.store.Excluded, [][]byte{ndn.MustParseName("/a")})
		must(t, a.publish())
		l.config.Cache.Exclude = []string{"/old", "/a/1", "/b", "/c"}
		must(t, a.Reload(l.config))
		l.expectStored(a, "/a/1", "/kept")
		if left := a.store.mayHold([][]byte{ndn.MustParseName("/old"), ndn.MustParseName("/c")}); len(left) > 0 {
			t.Errorf("the next reload would scan for %q", left)
		}

		for _, exclude := range [][]string{nil, {"/a"}} {
			l.config.Cache.Exclude = exclude
			must(t, a.Reload(l.config))
		}
		l.expectStored(a, "/kept")
	}
}

func TestWhichSocketsShowThatAForwarderEnded(t *testing.T) {
	// A look lists sockets by letter: L and M listen, F is a face's, and lower case is a tap.
	// A + says that Data has left, and a ! that the look must find the forwarder ended.
	for name, looks := range map[string]string{
		"stops":                         "L L+ !",
		"restarts between looks":        "L L+ M! M",
		"loses one of two":              "LM L!",
		"opens and closes faces":        "L LF+ L F!",
		"tcpdump beside it":             "Lt Lt+ L Lu L",
		"tcpdump beside its faces":      "Ft Ft+ F",
		"NFD stops":                     "n n+ !",
		"NFD restarts":                  "n n+ o! o",
		"NFD gives way to another":      "n n+ L!",
		"tcpdump twice beside NFD":      "n n+ nt n nu n",
		"tcpdump was there first":       "t tn+ n n+ nu n",
		"NFD restarts under tcpdump":    "t tn+ to! to+ tp!",
		"NFD is slow to, under tcpdump": "tn tn+ t t to!",
	} {
		var p forwarderProcess
		for i, look := range strings.Fields(looks) {
			seen := socketList{queues: make([][]sockets.Queue, 1), ports: []uint16{ndn.UDPPort}, open: map[uint64]bool{}}
			for _, letter := range strings.Trim(look, "+!") {
				q := sockets.Queue{Inode: uint64(letter), Connected: letter == 'F'}
				if seen.open[q.Inode] = true; letter >= 'a' {
					seen.taps = append(seen.taps, q)
				} else {
					seen.queues[0] = append(seen.queues[0], q)
				}
			}
			next, ended := p.after(seen, strings.Contains(look, "+"))
			if ended != strings.Contains(look, "!") {
				t.Errorf("%s: at look %d of %q, ended is %t", name, i, looks, ended)
			}
			text, err := json.Marshal(next) // as at a takeover
			must(t, err)
			p = forwarderProcess{}
			must(t, json.Unmarshal(text, &p))
		}
	}
}

func TestStoreLastsAsLongAsItsForwarder(t *testing.T) {
	l, dir := newLine(t), testenv.BPFFS(t)
	l.config = Config{Front: Front{Interfaces: []string{"down"}, Ports: []uint16{6364}}, Cache: Cache{Policy: "lce-lru", Capacity: new(64)}}
	listen := func(port int) (conn *net.UDPConn) {
		must(t, l.ns.Do(func() (err error) { conn, err = net.ListenUDP("udp4", &net.UDPAddr{Port: port}); return err }))
		t.Cleanup(func() { conn.Close() })
		return conn
	}
	forwarder, _ := listen(ndn.UDPPort), listen(6364)
	a := l.start(dir)
	fill := func() {
		t.Helper()
		data := (&ndn.Data{Name: ndn.MustParseName("/a")}).AppendNullSigned(nil)
		for range 2 {
			_, err := forwarder.WriteTo(data, l.asks.LocalAddr())
			must(t, err)
			l.receive(l.asks, data)
		}
		l.expectStored(a, "/a")
	}
	restart := func() { must(t, forwarder.Close()); forwarder = listen(ndn.UDPPort) }

	fill()
	l.config.Front.Ports = nil
	must(t, a.Reload(l.config))
	must(t, a.Leave())
	a = l.start(dir)
	l.expectStored(a, "/a")

	// An earlier release recorded nothing.
	a.faceLoop.stop()
	a.store = provenance{}
	must(t, a.publish())
	must(t, a.Leave())
	a = l.start(dir)
	l.expectStored(a, "/a")

	must(t, a.Leave())
	restart()
	a = l.start(dir)
	l.expectStored(a)

	fill()
	restart()
	l.await(a, "an empty store", func(Status) bool {
		entries, err := a.Node().Entries(nil)
		must(t, err)
		return len(entries) == 0
	})
	if peers, err := a.Node().OnDemandFaces(); err != nil || len(peers) > 0 {
		t.Errorf("leases are left: %v, %v", peers, err)
	}
}
