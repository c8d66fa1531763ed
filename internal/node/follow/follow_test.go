package follow

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/utilcache/utilcache/internal/base/printable"
	mock "github.com/utilcache/utilcache/internal/testenv/mocknfd"
	"github.com/utilcache/utilcache/ndn"
)

var testNode = Node{
	Ports: []uint16{6363}, MaxHops: 4, MaxNextHops: 3, MaxPrefix: 16,
	Device: func(name string) (Link, bool) { return Link{Interface: name}, name == "eth0" },
	Path: func(local, remote netip.Addr) (Link, netip.Addr, bool) {
		if remote.Is6() {
			return Link{Interface: "eth0"}, local, remote.Zone() == "eth0"
		}
		return Link{"eth0", 7}, netip.MustParseAddr("192.0.2.1"), netip.MustParsePrefix("192.0.2.0/24").Contains(remote)
	},
}

func testFaces() (dataset []byte) {
	const local = "udp4://192.0.2.1:6363"
	for i, f := range []mock.Face{
		{Remote: "udp4://192.0.2.2:6363", Local: local, MTU: 8800},
		{Remote: "udp4://192.0.2.3:7000", Local: "udp4://0.0.0.0:6363", MTU: 1420, Flags: 4},
		{Remote: "ether://[02:00:00:00:00:01]", Local: "dev://eth0", MTU: 1500},
		{Remote: "udp6://[fe80::2%eth0]:6363", Local: "udp6://[fe80::1%eth0]:6363"},
		{Remote: "fd://9", Local: "unix:///run/nfd/nfd.sock", Scope: 1},
		{Remote: "tcp4://192.0.2.2:6363", Local: "tcp4://192.0.2.1:6363"},
		{Remote: "udp4://224.0.23.170:56363", Local: local, LinkType: 1},
		{Remote: "udp4://192.0.2.4:6363", Local: local, Flags: 2},
		{Remote: "udp4://192.0.2.4:6363", Local: "udp4://192.0.2.1:6364"},
		{Remote: "udp4://198.51.100.1:6363", Local: local},
		{Remote: "udp4://192.0.2.2:6363", Local: local, MTU: 1000}, // 11, with the ends of 1
		{Remote: "udp4://192.0.2.5:6363", Local: local},
	} {
		f.ID = i + 1
		dataset = append(dataset, f.Entry()...)
	}
	return dataset
}

func poll(t *testing.T, c *Client) State {
	t.Helper()
	s, err := c.Poll(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func start(t *testing.T, freshness time.Duration) (*mock.Server, *Client) {
	server := mock.Start(t, freshness)
	server.Set(mock.Faces, testFaces())
	c := &Client{Socket: server.Socket}
	t.Cleanup(c.Close)
	return server, c
}

func TestTable(t *testing.T) {
	server, c := start(t, mock.LikeNFD)
	server.Set(mock.FIB,
		mock.Route("/a", 3, 20, 2, 10, 1, 10), mock.Route("/a/app", 1, 0, 5, 9), mock.Route("/a/app/b", 4, 0), mock.Route("/a/sync/b", 1, 0),
		mock.Route("/b", 1, 0, 6, 9), mock.Route("/c", 7, 0), mock.Route("/d", 8, 0), mock.Route("/e", 9, 0), mock.Route("/f", 10, 0),
		mock.Route("/g", 99, 0), mock.Route("/h"), mock.Route("/i", 1, 0, 2, 0, 3, 0, 4, 0), mock.Route("/j", 1, 0, 12, 0),
		mock.Route("/0", 1, 0, 11, 0), mock.Route("/k/b", 1, 0), mock.Route("/localhop/x", 1, 0),
		mock.Route("/sixteen-octets", 1, 0), mock.Route("/sixteen-octets/x", 1, 0),
		mock.Route("/more-than-sixteen-1", 1, 0), mock.Route("/more-than-sixteen-2", 1, 0))
	server.Set(mock.Strategies,
		mock.Strategy("/", "best-route/v=5"), mock.Strategy("/a/sync", "multicast/v=4"), mock.Strategy("/a/sync/c", "best-route/v=1"),
		mock.Strategy("/k", "best-route/v=5/retx-suppression-max~20"), mock.Strategy("/unrouted", "asf/v=4"))
	table := poll(t, c).Table(testNode)
	var got []string
	for _, r := range table.Routes {
		got = append(got, fmt.Sprint(r.Prefix, " ", r.Hops, " ", r.Reason))
	}
	for _, h := range table.Hops {
		if h.Remote.IsValid() {
			got = append(got, fmt.Sprint(h.Link, h.Local, h.Remote, h.MTU))
		} else {
			got = append(got, fmt.Sprint(h.Link, net.HardwareAddr(h.MAC[:]), h.MTU))
		}
	}
	want := []string{
		"/0 [{0 0}] ",
		"/a [{1 10} {0 10} {2 20}] ",
		"/a/app [] a local application serves it",
		"/a/app/b [{3 0}] ",
		"/a/sync [] its strategy is multicast/v=4",
		"/a/sync/b [] its strategy is multicast/v=4",
		"/a/sync/c [{1 10} {0 10} {2 20}] ",
		`/b [] a next hop is not unicast UDP or Ethernet: "tcp4://192.0.2.2:6363"`,
		`/c [] a next hop is not unicast UDP or Ethernet: "udp4://224.0.23.170:56363"`,
		`/d [] a next hop has link reliability: "udp4://192.0.2.4:6363"`,
		`/e [] a next hop needs --port 6364: "udp4://192.0.2.4:6363"`,
		`/f [] a next hop is on another interface: "udp4://198.51.100.1:6363"`,
		"/g [] the forwarder does not list face 99",
		"/h [] it has no next hop",
		"/i [] it has over 3 next hops",
		"/j [] the node has no room for more faces",
		"/k/b [] its strategy is best-route/v=5/retx-suppression-max~20",
		"/localhop/x [] its scope is /localhop",
		"/sixteen-octets [] it, or a prefix below it, is over 16 bytes",
		"/more-than-sixteen-1 [] it, or a prefix below it, is over 16 bytes",
		"{eth0 7} 192.0.2.1:6363 192.0.2.2:6363 0",
		"{eth0 7} 192.0.2.1:6363 192.0.2.3:7000 1420",
		"{eth0 0} 02:00:00:00:00:01 1500",
		"{eth0 0} [fe80::1]:6363 [fe80::2]:6363 0",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func TestBestRouteBelowAnotherStrategy(t *testing.T) {
	server, c := start(t, mock.LikeNFD)
	server.Set(mock.FIB, mock.Route("/", 1, 0))
	server.Set(mock.Strategies, mock.Strategy("/", "multicast/v=4"), mock.Strategy("/a", "best-route/v=5"))
	if r := poll(t, c).Table(testNode).Routes; len(r) != 2 || r[0].Hops != nil || len(r[1].Hops) != 1 {
		t.Error(r)
	}
}

func TestDatasetOfManySegments(t *testing.T) {
	server, c := start(t, mock.LikeNFD)
	var routes [][]byte
	for i := range 5000 {
		routes = append(routes, mock.Route(fmt.Sprint("/p/", i), 1, i))
	}
	server.Set(mock.FIB, routes...)
	if fib := poll(t, c).FIB; len(fib) != len(routes) || fib[string(ndn.MustParseName("/p/4999"))][0].Cost != 4999 {
		t.Errorf("read %d routes", len(fib))
	}
	if size, err := StoreSize(t.Context(), server.Socket); size != 100 || err != nil {
		t.Error(size, err)
	}
}

func TestNDNDIsSeldomAskedForFaces(t *testing.T) {
	for freshness, want := range map[time.Duration]int{mock.LikeNFD: facesEvery + 2, mock.LikeNDND: 3} {
		server, c := start(t, freshness)
		server.Set(mock.FIB, mock.Route("/a", 1, 0))
		for range facesEvery + 1 {
			poll(t, c)
		}
		server.Set(mock.Faces, mock.Face{ID: 300, Remote: "new"}.Entry())
		server.Set(mock.FIB, mock.Route("/a", 300, 0))
		if s := poll(t, c); s.Faces[300].Remote != "new" || server.Asked(mock.Faces) != want {
			t.Errorf("fresh for %v: asked %d times, and got %v", freshness, server.Asked(mock.Faces), s.Faces)
		}
	}
}

func TestATimeOutDoesNotSlowNDNDForGood(t *testing.T) {
	t.Parallel()
	server, c := start(t, mock.LikeNDND)
	stallAfter := func(replies int) {
		ctx, giveUp := context.WithCancel(t.Context())
		defer giveUp()
		server.Spoil(func(reply []byte) []byte {
			if replies--; replies >= 0 {
				return reply
			}
			giveUp()
			return nil
		})
		if _, err := c.Poll(ctx); err == nil {
			t.Fatal("the poll did not fail")
		}
		server.Spoil(nil)
		poll(t, c)
	}
	poll(t, c)
	if stallAfter(0); c.strict {
		t.Error("it asks with CanBePrefix, though it had answers without")
	}
	c.Close()
	if stallAfter(1); !c.strict {
		t.Error("it asks without CanBePrefix, though that had no answer")
	}
	c.Close()
	if poll(t, c); c.strict {
		t.Error("it asks with CanBePrefix on a later connection too")
	}
}

func TestForwarderInTrouble(t *testing.T) {
	refusal := ndn.Link{Nack: ndn.Some(ndn.NackReason(150))}
	for want, fault := range map[string]func([]byte) []byte{
		"does not answer": func(reply []byte) []byte { return reply[:10] },
		"malformed":       func([]byte) []byte { return []byte("\x06\x03abc") },
		"too long":        func([]byte) []byte { return ndn.AppendComponent(nil, 6, make([]byte, 3*ndn.MaxPacketSize)) },
		"refuses":         func([]byte) []byte { return refusal.Append(nil, (&ndn.Interest{Name: bestRoute}).Append(nil)) },
		"not what was":    func([]byte) []byte { return (&ndn.Data{Name: bestRoute}).Append(nil) },
		"no version": func([]byte) []byte {
			return (&ndn.Data{Name: ndn.MustParseName("/localhost/nfd/fib/list")}).Append(nil)
		},
		"lacks a field": func(reply []byte) []byte { return bytes.Replace(reply, []byte{typeCost, 4}, []byte{200, 4}, 1) },
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			server, c := start(t, mock.LikeNFD)
			server.Set(mock.FIB, mock.Route("/a", 1, 0))
			server.Spoil(fault)
			if _, err := c.Poll(t.Context()); err == nil || !strings.Contains(err.Error(), want) {
				t.Error(err)
			}
			server.Spoil(nil)
			if fib := poll(t, c).FIB; len(fib) != 1 {
				t.Errorf("once it is well again: %v", fib)
			}
		})
	}
}

// replayed is a forwarder that says its piece whatever it is asked.
type replayed struct {
	net.Conn
	*bytes.Reader
}

func (r replayed) Read(b []byte) (int, error) { return r.Reader.Read(b) }
func (replayed) Write(b []byte) (int, error)  { return len(b), nil }
func (replayed) Close() error                 { return nil }

func FuzzManagement(f *testing.F) {
	var stream []byte
	for _, part := range []struct {
		dataset string
		content []byte
	}{
		{mock.FIB, slices.Concat(mock.Route("/a", 1, 5, 2, 0, 11, 1), mock.Route("/a/b", 3, 0, 4, 0), mock.Route("/c", 6, 0))},
		{mock.Strategies, slices.Concat(mock.Strategy("/", "best-route/v=5"), mock.Strategy("/a/c", "multicast"))},
		{mock.Faces, testFaces()},
	} {
		data := ndn.Data{Name: ndn.MustParseName("/localhost/nfd/" + part.dataset + "/v=1/seg=0"), FinalBlockID: ndn.MustParseName("/seg=0"), Content: part.content}
		stream = data.AppendNullSigned(stream)
	}
	f.Add(stream)
	f.Add(mock.StoreInfo(1024))
	f.Fuzz(func(t *testing.T, stream []byte) {
		_, _ = parseStoreSize(stream) // must only not panic
		var c Client
		c.use(replayed{Reader: bytes.NewReader(stream)})
		state, err := c.Poll(t.Context())
		if err != nil {
			return
		}
		table := state.Table(testNode)
		if len(table.Hops) > testNode.MaxHops || table.Routes == nil && len(state.FIB) > 0 {
			t.Fatalf("%v for %v", table, state)
		}
		for _, r := range table.Routes {
			if (r.Hops == nil) == (r.Reason == "") || len(r.Hops) > testNode.MaxNextHops || printable.Line(r.Reason) != r.Reason {
				t.Fatalf("%+v", r)
			}
			for _, h := range r.Hops {
				if hop := table.Hops[h.Hop]; hop.Interface != "eth0" || hop.Local.Addr().Is4() != hop.Remote.Addr().Is4() {
					t.Fatalf("%+v", hop)
				}
			}
		}
	})
}
