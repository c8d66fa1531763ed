package tests

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	mock "github.com/utilcache/utilcache/internal/testenv/mocknfd"
)

// followStatus is what the tests read of `follow` in `status --json`.
type followStatus struct {
	State, Trouble string
	Offloaded      int     `json:"offloaded_prefixes"`
	Share          float64 `json:"offloaded_share"`
}

func (n *node) following() followStatus {
	n.t.Helper()
	return decode[struct{ Follow followStatus }](n.t, n.ask("status", "--json")).Follow
}

// mocked is a host whose forwarder the test plays, between a consumer and two next hops.
type mocked struct {
	*node
	manager  *mock.Server
	consumer neighbour
	hops     [2]neighbour // faces 1 and 2
	asked    int
}

func newMocked(t *testing.T, version int) *mocked { return newMockedLike(t, version, mock.LikeNFD) }

func newMockedLike(t *testing.T, version int, freshness time.Duration) *mocked {
	m := &mocked{node: newNode(t), manager: mock.Start(t, freshness)}
	down, up := m.linkOverIP(version), m.linkOverIP(version)
	m.consumer, m.hops = down.neighbour(), [2]neighbour{up.neighbour(), up.neighbour()}
	must(t, m.ns.Do(func() error { // which makes the faces those of one forwarder
		listener, err := (&net.ListenConfig{Control: shareAddress}).ListenPacket(t.Context(), fmt.Sprint("udp", version), fmt.Sprint(":", ndnPort))
		if err == nil {
			t.Cleanup(func() { listener.Close() })
		}
		return err
	}))
	m.setFaces()
	m.manager.Set(mock.FIB, mock.Route("/p", 1, 10, 2, 20), mock.Route("/p/app", 3, 0))
	return m
}

func (m *mocked) setFaces() {
	faces := [][]byte{mock.Face{ID: 3, Remote: "fd://9", Local: "unix://", Scope: 1}.Entry()}
	for i := range m.hops {
		faces = append(faces, mock.Face{ID: i + 1, Remote: m.remote(i), Local: uriOf(m.hops[i].forwarder.link.nearIP), MTU: 8800}.Entry())
	}
	m.manager.Set(mock.Faces, faces...)
}

func (m *mocked) remote(hop int) string {
	scheme, _, _ := strings.Cut(uriOf(m.hops[hop].link.nearIP), "://")
	return scheme + "://" + m.hops[hop].uri
}

func (m *mocked) links() []*link { return []*link{m.consumer.forwarder.link, m.hops[0].forwarder.link} }

// fetch gets new Data from a hop. It returns the peer that got the Interest first: the hop, if the kernel
// forwarded it. The forwarder sends what it gets to that hop, and the other must get nothing that it need answer.
func (m *mocked) fetch(prefix string, hop int) (first *peer) {
	m.t.Helper()
	m.asked++
	name := fmt.Sprint(prefix, "/", m.asked)
	asked, d, to := interest(name), data(name, 100), m.hops[hop]
	m.consumer.send(asked)
	var got []byte
	select {
	case got = <-m.hops[0].inbox:
		first = m.hops[0].peer
	case got = <-m.hops[1].inbox:
		first = m.hops[1].peer
	case got = <-m.consumer.forwarder.inbox:
		first = m.consumer.forwarder
		to.forwarder.forward(to.peer, asked)
		to.passUp(d)
	case <-time.After(patience):
	}
	if !bytes.Equal(got, asked) {
		m.t.Fatalf("the Interest went on as %x, want %x", got, asked)
	}
	first.send(d)
	if got := m.consumer.receive(); !bytes.HasSuffix(got, d) {
		m.t.Fatalf("the consumer got %x, want %x", got, d)
	}
	return first
}

// awaitKernel fetches until the kernel forwards to a hop.
func (m *mocked) awaitKernel(hop int) {
	m.t.Helper()
	eventually(m.t, func() error {
		if first := m.fetch("/p", hop); first != m.hops[hop].peer {
			return fmt.Errorf("%s got the Interest, want next hop %d", first.uri, hop)
		}
		return nil
	})
}

// expectForwarder requires that it gets more in a row than the kernel hands it to keep faces alive.
func (m *mocked) expectForwarder(prefix string) error {
	m.t.Helper()
	for range 5 {
		if first := m.fetch(prefix, 0); first != m.consumer.forwarder {
			return fmt.Errorf("%s got an Interest under %s, want the forwarder", first.uri, prefix)
		}
	}
	return nil
}

func (m *mocked) awaitRoutes(want ...string) {
	m.t.Helper()
	eventually(m.t, func() error {
		var got []string
		for _, r := range decode[[]struct{ Prefix, Face, State, Note string }](m.t, m.ask("route", "list", "--json")) {
			got = append(got, strings.Join(strings.Fields(fmt.Sprint(r.Prefix, " ", r.Face, " ", r.State, " ", r.Note)), " "))
		}
		if !slices.Equal(got, want) {
			return fmt.Errorf("the routes are %q, want %q", got, want)
		}
		return nil
	})
}

func TestFollowsTheForwarder(t *testing.T) {
	t.Parallel()
	for _, version := range []int{4, 6} {
		t.Run(fmt.Sprint("udp", version), func(t *testing.T) {
			t.Parallel()
			m := newMocked(t, version)
			m.runFront(m.links(), "--follow", m.manager.Socket)
			m.awaitKernel(0)
			m.awaitRoutes("/p "+m.remote(0)+" active", "/p "+m.remote(1)+" standby", "/p/app host a local application serves it")
			must(t, m.expectForwarder("/p/app"))
			must(t, m.expectForwarder("/unrouted"))
			m.expectRefusal("add this one to the forwarder", "route", "add", "/q", m.remote(0))
			if metrics, _ := m.scrape(); m.following().Share <= 0 || !strings.Contains(metrics, "\nutilcache_follow_offloaded_prefixes 1\n") {
				t.Errorf("%+v\n%s", m.following(), metrics)
			}

			long := "/p/" + strings.Repeat("x", 300)
			m.manager.Set(mock.FIB, mock.Route("/p", 1, 30, 2, 20), mock.Route(long, 2, 0))
			m.manager.Set(mock.Strategies, mock.Strategy("/", "best-route/v=5"), mock.Strategy("/p/sync", "multicast/v=4"))
			routes := []string{"/p " + m.remote(1) + " active", "/p " + m.remote(0) + " standby"}
			m.awaitRoutes(append(routes, "/p/sync host its strategy is multicast/v=4", "/p/… host it, or a prefix below it, is over 256 bytes")...)
			m.awaitKernel(1)
			must(t, m.expectForwarder("/p/sync"))
			must(t, m.expectForwarder(long))

			m.manager.Set(mock.FIB)
			m.awaitRoutes()
			must(t, m.expectForwarder("/p"))
			if log := m.agent.stderr.String(); strings.Contains(log, "level=ERROR") || strings.Contains(log, "adopted") {
				t.Error(log)
			}
		})
	}
}

// A new agent drops the next hops at once, where the old one would wait a minute.
func TestTotalsOutlastFollowedHops(t *testing.T) {
	t.Parallel()
	m := newMocked(t, 4)
	m.runFront(m.links(), "--follow", m.manager.Socket)
	m.awaitKernel(0)
	m.manager.Set(mock.FIB)
	m.awaitRoutes()
	sent := func() uint64 {
		return decode[struct {
			Total struct {
				Sent uint64 `json:"interests_sent"`
			}
		}](t, m.ask("status", "--json")).Total.Sent
	}
	before := sent()
	for range 2 {
		m.agent.stop(syscall.SIGUSR2)
		m.runFront(m.links(), "--follow", m.manager.Socket)
		if after := sent(); before == 0 || after != before {
			t.Errorf("%d Interests were sent, and then %d", before, after)
		}
	}
}

func TestForwarderInTroubleCostsOnlyTheOffload(t *testing.T) {
	t.Parallel()
	m := newMocked(t, 4)
	m.manager.Set(mock.Store, mock.StoreInfo(65536))
	m.runFront(m.links(), "--follow="+m.manager.Socket, "--local-cost", fmt.Sprint(localCost))
	m.agent.awaitLog("smaller than the forwarder's")
	if r := m.ask("doctor"); !strings.Contains(r.stdout, "--capacity 65536") {
		t.Error(r)
	}
	stored := m.consumer.fetchFromHost("/own", 100)
	for trouble, fault := range map[string]func([]byte) []byte{
		"does not answer": func([]byte) []byte { return nil },
		"malformed":       func([]byte) []byte { return []byte("\x06\x08nonsense") },
	} {
		m.awaitKernel(0)
		m.manager.Spoil(fault)
		m.agent.awaitLog(trouble)
		m.awaitRoutes("/p host the routes have lapsed", "/p/app host a local application serves it")
		if r := m.ask("status"); !strings.Contains(strings.Join(strings.Fields(r.stdout), " "), trouble) || m.following().State != "lapsed" {
			t.Error(r)
		}
		must(t, m.expectForwarder("/p"))
		m.consumer.hit("/own", stored)
		m.manager.Spoil(nil)
	}
	m.awaitKernel(0)

	m.agent.stop(syscall.SIGKILL)
	eventually(t, func() error { return m.expectForwarder("/p") })
	if f := m.following(); f.State != "lapsed" {
		t.Errorf("with no agent: %+v", f)
	}
	m.runFront(m.links(), "--follow", m.manager.Socket)
	m.awaitKernel(0)
}

// Each reply would take a place in ndnd's store.
func TestFollowingNDNDRestsUntilTheNextMiss(t *testing.T) {
	t.Parallel()
	m := newMockedLike(t, 4, mock.LikeNDND)
	m.runFront(m.links(), "--follow", m.manager.Socket)
	m.awaitKernel(0)
	for start := time.Now(); m.following().State != "resting"; time.Sleep(time.Second) {
		if time.Since(start) > patience {
			t.Fatal("it does not rest")
		}
	}
	asked := m.manager.Asked(mock.FIB)
	m.manager.Set(mock.FIB, mock.Route("/p", 2, 0))
	time.Sleep(2 * time.Second)
	if more := m.manager.Asked(mock.FIB) - asked; more > 0 {
		t.Errorf("at rest it polled %d times", more)
	}
	eventually(t, func() error {
		switch first := m.fetch("/p", 1); first {
		case m.hops[0].peer:
			t.Fatal("the kernel used a route that it had not read anew")
		case m.consumer.forwarder:
			return errors.New("it does not wake")
		}
		return nil
	})
}

// The agent runs as the packaged unit does.
func TestFollowsUnderAFirewall(t *testing.T) {
	t.Parallel()
	m := newMocked(t, 4)
	m.dropByDefault(fmt.Sprintf("iifname %s udp dport 6363 accept", m.links()[0].near.Name))
	s := newService(t, m.node)
	config := fmt.Sprintf("metrics: %s\nfollow: %s\nfront: {interfaces: [%s, %s]}\n", metricsAddr, m.manager.Socket, m.links()[0].near.Name, m.links()[1].near.Name)
	must(t, os.WriteFile(s.file, []byte(config), 0o644))
	if r := m.ask("doctor", "-c", s.file); !strings.Contains(r.stdout, "tells its routes") {
		t.Error(r)
	}
	m.agent = s.start(unitSetting(t, "AmbientCapabilities"))
	m.agent.awaitLog("following the forwarder")
	m.awaitFirewall("leased")
	m.awaitKernel(0)

	must(t, os.WriteFile(s.file, []byte(config+"cache: {capacity: 999}\n"), 0o644))
	m.change("reload")
	m.awaitKernel(0)

	// The kernel sends nothing to a next hop that the host may not send to.
	m.nft("add rule inet f user drop")
	m.nft("insert rule inet f output ip daddr %s drop", m.links()[1].farIP)
	left := 0
	eventually(t, func() error {
		m.asked++
		m.consumer.send(interest(fmt.Sprint("/p/", m.asked)))
		select {
		case <-m.consumer.forwarder.inbox:
			left++
		case <-m.hops[0].inbox:
			left = 0
		case <-m.hops[1].inbox: // its lease may end a moment later
			left = 0
		case <-time.After(patience):
		}
		if left < 5 {
			return fmt.Errorf("only %d Interests in a row went to the forwarder", left)
		}
		return nil
	})
	expectNothing(m.hops[0].peer, m.hops[1].peer)
}

// A next hop is a peer too, and gets Data as its forwarder's face would send it.
func TestFollowedFacesKeepTheirWayOfFragmenting(t *testing.T) {
	t.Parallel()
	m := newMocked(t, 4)
	m.manager.Set(mock.FIB, mock.Route("/p", 1, 0), mock.Route("/q", 2, 0))
	m.consumer = m.hops[1]
	m.hops[1] = m.links()[1].neighbour() // so that fetch does not listen to the consumer
	faces := func(mtu int) {
		local := uriOf(m.links()[1].nearIP)
		m.manager.Set(mock.Faces, mock.Face{ID: 1, Remote: m.remote(0), Local: local}.Entry(),
			mock.Face{ID: 2, Remote: "udp4://" + m.consumer.uri, Local: local, MTU: mtu}.Entry())
	}
	faces(8800)
	m.runFront(m.links()[1:], "--follow", m.manager.Socket, "--local-cost", fmt.Sprint(localCost))
	m.awaitKernel(0)
	m.hops[0].fetchByIP("/own", 3000) // which must not decide for other faces
	// sizes returns those of the datagrams in which the kernel passes on a Data of 3,000 bytes.
	sizes := func() (sizes []int) {
		m.awaitKernel(0) // which has just handed the forwarder its Interest, if one was due
		m.asked++
		name := fmt.Sprint("/p/", m.asked)
		m.consumer.send(interest(name))
		select {
		case <-m.consumer.forwarder.inbox:
			return nil
		case <-m.hops[0].inbox:
			m.hops[0].send(data(name, 3000))
		}
		for total := 0; total < 3000; total += sizes[len(sizes)-1] {
			sizes = append(sizes, len(m.consumer.receive()))
		}
		expectNothing(m.consumer.peer)
		return sizes
	}
	for _, c := range []struct{ mtu, datagrams int }{{8800, 1}, {900, 4}} {
		faces(c.mtu)
		eventually(t, func() error {
			if got := sizes(); len(got) != c.datagrams || slices.Max(got) > c.mtu {
				return fmt.Errorf("with an MTU of %d the datagrams have %v bytes", c.mtu, got)
			}
			return nil
		})
	}
}

func TestFollowsToAnEthernetFace(t *testing.T) {
	t.Parallel()
	m := newMocked(t, 4)
	up := m.link()
	hop, socket := overEther(up), tap(t, up.near, etherTypeNDN)
	mac := net.HardwareAddr(hop.frame(nil)[6:12])
	forwarder := &peer{t: t, uri: "the forwarder", inbox: make(chan []byte, 1)}
	forwarder.write = func(packet []byte) (int, error) {
		return socket.write(etherFrame(up.near.MAC, mac, etherTypeNDN, packet))
	}
	go func() {
		for frame := range socket.inbox {
			forwarder.inbox <- unpad(frame[14:])
		}
	}()
	m.hops[0] = neighbour{hop, forwarder}
	m.manager.Set(mock.Faces, mock.Face{ID: 1, Remote: hop.uri, Local: "dev://" + up.near.Name, MTU: 1500}.Entry())
	m.manager.Set(mock.FIB, mock.Route("/p", 1, 0))
	m.runFront([]*link{m.consumer.forwarder.link, up}, "--follow", m.manager.Socket)
	m.awaitKernel(0)
}
