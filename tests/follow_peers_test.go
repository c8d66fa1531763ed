package tests

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/utilcache/utilcache/internal/measure/bench"
	"github.com/utilcache/utilcache/internal/measure/forwarder"
	"github.com/utilcache/utilcache/internal/node/follow"
	"github.com/utilcache/utilcache/internal/testenv"
	"github.com/utilcache/utilcache/ndn"
)

func stateOf(t *testing.T, f *forwarder.Forwarder) follow.State {
	t.Helper()
	client := follow.Client{Socket: f.Socket()}
	defer client.Close()
	state, err := client.Poll(t.Context())
	must(t, err)
	return state
}

// dvHost is one of four in a ring, with ndnd and its routing daemon.
type dvHost struct {
	*node
	name       string
	ndnd       *forwarder.Forwarder
	interfaces []*link
}

// In the ring a-b-c-d, traffic from a to c may take either side. The hosts learn of each
// other's prefixes by State Vector Sync, before and after the side in use fails.
func TestNDNDRingDeliversTheSameWhenFollowed(t *testing.T) {
	testenv.NDND(t)
	files := [2][]byte{newObject(2_000_000), newObject(2_000_000)}
	alone, followed := runRing(t, files, false), runRing(t, files, true)
	if !slices.Equal(alone, followed) {
		t.Errorf("alone:\n%s\nfollowed:\n%s", strings.Join(alone, "\n"), strings.Join(followed, "\n"))
	}
	t.Log(strings.Join(followed, "\n"))
}

// runRing returns what arrived.
func runRing(t *testing.T, files [2][]byte, followed bool) (arrived []string) {
	var hosts [4]*dvHost
	for i := range hosts {
		hosts[i] = &dvHost{node: newNode(t), name: string(rune('a' + i))}
	}
	for i, h := range hosts {
		next := hosts[(i+1)%len(hosts)]
		l := h.linkTo(next.ns)
		must(t, l.near.Shape(gentleRate)) // or `ndnd cat` overruns its own forwarder
		must(t, l.far.Shape(gentleRate))
		h.interfaces, next.interfaces = append(h.interfaces, l), append(next.interfaces, l.reversed())
	}
	opts := forwarder.NDNDOptions{Binary: testenv.NDND(t), Routed: true}
	for _, h := range hosts {
		h.ndnd = startNDND(t, h.ns, opts)
		if followed {
			h.runFront(h.interfaces, "--follow", h.ndnd.Socket())
		}
		must(t, opts.RunDV(t.Context(), h.ndnd, h.name, uriOf(h.interfaces[0].farIP), uriOf(h.interfaces[1].farIP)))
	}
	a, c := hosts[0], hosts[2]
	for round, file := range files {
		prefix := fmt.Sprint("/round", round)
		must(t, c.ndnd.Publish(t.Context(), prefix+"/file", file))
		for _, h := range hosts {
			must(t, h.ndnd.ServePings(t.Context(), prefix+"/"+h.name))
		}
		for _, h := range hosts {
			arrived = append(arrived, fmt.Sprint(h.name, " knows ", h.awaitPrefixes(prefix, len(hosts)+1)))
		}
		pings := make([]string, len(hosts))
		var pinging sync.WaitGroup // the tool ends only after its time-out
		for i, h := range hosts {
			pinging.Go(func() {
				far := prefix + "/" + hosts[(i+2)%len(hosts)].name
				answered, err := h.ndnd.Ping(bounded(t), far, 5)
				pings[i] = fmt.Sprint(h.name, " pings ", far, ": ", answered, " ", err)
				if answered != 5 {
					t.Errorf("followed=%t: %s", followed, pings[i])
				}
			})
		}
		pinging.Wait()
		arrived = append(arrived, pings...)
		before := [2]int{hosts[1].forwarded(t), hosts[3].forwarded(t)}
		out, err := a.ndnd.Fetch(bounded(t), prefix+"/file")
		if err != nil || !bytes.Equal(out.Stdout, file) {
			t.Fatalf("followed=%t: a fetched %d bytes that are not the file: %v", followed, len(out.Stdout), err)
		}
		byB, byD := hosts[1].forwarded(t)-before[0], hosts[3].forwarded(t)-before[1]
		if segments := len(file) / segmentSize; followed && byB+byD < segments*8/10 || !followed && byB+byD < segments {
			t.Errorf("followed=%t: of %d segments, b forwarded %d and d %d", followed, segments, byB, byD)
		}
		if round == 0 { // the link from the middle host to c loses all, but keeps its carrier
			broken := hosts[1].interfaces[1]
			if byD > byB {
				broken = hosts[3].interfaces[0]
			}
			for _, l := range []*link{broken, broken.reversed()} {
				configure(t, l.near.Namespace, "tc qdisc replace dev %s root tbf rate 8bit burst 1 limit 1", l.near.Name)
			}
			for i, h := range hosts {
				h.awaitOneSide(prefix + "/" + hosts[(i+2)%len(hosts)].name)
			}
		}
	}
	return arrived
}

// forwarded counts the Interests that the host's kernel has forwarded, or if it has no node, that ndnd has.
func (h *dvHost) forwarded(t *testing.T) int {
	if h.agent != nil {
		return int(h.status().count(anyFace, anyHook, "forwarded"))
	}
	sent, err := forwarder.NDNDOptions{Binary: testenv.NDND(t)}.InterestsSent(t.Context(), h.ndnd)
	must(t, err)
	return sent
}

// awaitPrefixes returns those in the FIB under a prefix, once there are so many.
func (h *dvHost) awaitPrefixes(under string, count int) (prefixes []string) {
	eventually(h.t, func() error {
		prefixes = nil
		for _, key := range slices.Sorted(maps.Keys(stateOf(h.t, h.ndnd).FIB)) {
			if name := ndn.Name(key); name.HasPrefix(ndn.MustParseName(under)) {
				prefixes = append(prefixes, name.String())
			}
		}
		if len(prefixes) != count {
			return fmt.Errorf("%s knows only %q", h.name, prefixes)
		}
		return nil
	})
	return prefixes
}

func (h *dvHost) awaitOneSide(prefix string) {
	eventually(h.t, func() error {
		if hops := stateOf(h.t, h.ndnd).FIB[string(ndn.MustParseName(prefix))]; len(hops) != 1 {
			return fmt.Errorf("%s has the next hops %v", h.name, hops)
		}
		return nil
	})
}

func TestFollowedNFDPassesOnAFile(t *testing.T) {
	testenv.NFD(t)
	etherFace := func(l *link) forwarder.Face {
		return forwarder.Face{Remote: fmt.Sprintf("ether://[%s]", l.far.MAC), Local: "dev://" + l.near.Name}
	}
	for name, c := range map[string]struct {
		version  int
		upstream func(*link) forwarder.Face
	}{"udp4": {4, udpFace}, "udp6": {6, udpFace}, "ether": {4, etherFace}} {
		t.Run(name, func(t *testing.T) {
			n, opts := newTransit(t, c.version), forwarder.NFDOptions{Ethernet: name == "ether"}
			must(t, n.up.far.Shape(gentleRate))
			middle := withFace(t, startNFD(t, n.ns, opts), c.upstream(n.up))
			producer := withFace(t, startNFD(t, n.up.far.Namespace, opts), c.upstream(n.up.reversed()))
			consumer := withFace(t, startNFD(t, n.down.far.Namespace, forwarder.NFDOptions{NoStore: true}), udpFace(n.down.reversed()))
			object := producer.publishTo(consumer, nfdObjectSize)
			must(t, middle.Route(bounded(t), "/object", middle.remote))
			n.runFront([]*link{n.down, n.up}, "--follow", middle.Socket())
			n.agent.awaitLog("offloaded=1")
			n.agent.awaitLog("forwarder_packets=65536")
			n.fetchOnce(object, fileFrom(t, consumer.Forwarder))
			if in, out := consumer.counters(); in.Data > out.Interests || n.following().Share < 0.8 {
				t.Errorf("%d Interests drew %d Data, and %.2f were offloaded", out.Interests, in.Data, n.following().Share)
			}
			n.fetchAgain(object, fileFrom(t, consumer.Forwarder))
		})
	}
}

// Both the consumer's face and the next hop's are on demand, and the route would go with the second.
func TestOffloadOutlastsTheIdleTimeOutOfNFDAndNDND(t *testing.T) {
	const idle = 3 // seconds; ndnd looks every 10
	for name, start := range map[string]func(*testing.T, transit) *forwarder.Forwarder{
		"nfd": func(t *testing.T, n transit) *forwarder.Forwarder {
			return startNFD(t, n.ns, forwarder.NFDOptions{Idle: idle}).Forwarder
		},
		"ndnd": func(t *testing.T, n transit) *forwarder.Forwarder {
			return startNDND(t, n.ns, forwarder.NDNDOptions{Idle: idle})
		},
	} {
		t.Run(name, func(t *testing.T) {
			n := newTransit(t, 4)
			f, consumer, producer := start(t, n), overUDP(n.down), overUDP(n.up)
			n.runFront([]*link{n.down, n.up}, "--follow", f.Socket())
			faces := func() map[string]uint64 {
				ids := map[string]uint64{}
				for id, face := range stateOf(t, f).Faces {
					if strings.HasPrefix(face.Remote, "udp") {
						ids[face.Remote] = id
					}
				}
				return ids
			}
			var first map[string]uint64
			eventually(t, func() error {
				producer.send(tlv(tLpPacket))
				consumer.send(tlv(tLpPacket))
				if first = faces(); len(first) != 2 {
					return fmt.Errorf("the faces are %v", first)
				}
				return nil
			})
			must(t, f.Route(bounded(t), "/p", fmt.Sprint(first[producer.uri])))
			for i := range 1500 {
				name := fmt.Sprint("/p/", i)
				consumer.send(interest(name))
				var asked ndn.Packet
				_, err := asked.Decode(producer.receive())
				must(t, err)
				d := data(name, 100)
				producer.send((&ndn.Link{PitToken: asked.Link.PitToken}).Append(nil, d))
				if got := consumer.receive(); !bytes.HasSuffix(got, d) {
					t.Fatalf("%s: got %x", name, got)
				}
				time.Sleep(10 * time.Millisecond)
			}
			if last, share := faces(), n.following().Share; !maps.Equal(first, last) || share < 0.75 {
				t.Errorf("the faces were %v and are %v, with %.2f offloaded", first, last, share)
			}
		})
	}
}

func TestBenchFollowsNDND(t *testing.T) {
	testenv.NDND(t)
	testenv.Root(t)
	got := decode[[]bench.Result](t, utilcache(t, "bench", "--json", "--rounds", "1", "--only", "^follow(/mbit)?$"))
	if len(got) != 2 || got[0].Name != "follow" || got[0].Ratio <= 0 || got[1].Ratio <= 0 {
		t.Errorf("%+v", got)
	}
}
