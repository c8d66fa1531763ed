package pathmtu

import (
	"maps"
	"os/exec"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/nlmsg"
	"github.com/utilcache/utilcache/internal/testenv"
)

func TestNarrowPathsFollowTheRoutes(t *testing.T) {
	ns, tool := testenv.Namespace(t), testenv.Tool(t, "ip")
	ip := func(commands ...string) {
		t.Helper()
		cmd := exec.Command(tool, "-batch", "-")
		cmd.Stdin = strings.NewReader(strings.Join(commands, "\n") + "\n")
		var out []byte
		if err := ns.Do(func() (err error) { out, err = cmd.CombinedOutput(); return err }); err != nil {
			t.Fatalf("%v: %s", err, out)
		}
	}
	ip("link add va index 10 type veth peer name vb index 11", "link set va up", "link set vb up",
		"address add 198.18.0.1/24 dev va", "address add 198.18.1.1/24 dev vb",
		"route add 10.1.0.0/16 dev va mtu 1400 table 1000", "route add 10.2.0.0/16 dev va mtu 1500", "route add 10.3.0.0/16 dev vb mtu 1300",
		"route add 10.4.0.0/16 mtu 1350 nexthop via 198.18.1.2 nexthop via 198.18.0.2")
	var socket *nlmsg.Socket
	if err := ns.Do(func() (err error) { socket, err = nlmsg.Dial(unix.NETLINK_ROUTE, true); return err }); err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	paths, link, limit := new(Paths), Link{Device: 10, DeviceMTU: 1500, Ifindex: 1, MTU: 1500}, 8
	expect := func(want map[string]int) {
		t.Helper()
		paths.routes.restUntil = time.Time{}
		mtus, err := paths.Narrow(socket, []Link{link}, limit)
		got := map[string]int{}
		for d, mtu := range mtus {
			got[d.Prefix.String()] = mtu * d.Ifindex
		}
		if err != nil || !maps.Equal(got, want) {
			t.Fatalf("got %v, %v; want %v", got, err, want)
		}
	}
	first := map[string]int{"10.1.0.0/16": 1400, "10.4.0.0/16": 1350}
	expect(first)
	ip("route replace 10.4.0.0/16 dev vb", "route add 10.0.0.0/8 dev va mtu 1300", "route add 10.7.0.0/16 dev va mtu 1450")
	expect(first) // until it is told
	paths.Outdate()
	// A longer prefix overrides only in its own table.
	expect(map[string]int{"10.0.0.0/8": 1300, "10.1.0.0/16": 1300, "10.7.0.0/16": 1450})
	limit, paths = 2, new(Paths)
	expect(map[string]int{"0.0.0.0/0": 1300})
	ip("route flush dev va", "route flush table 1000", "route add 10.8.0.0/16 dev va")
	paths.Outdate()
	link.DeviceMTU = 1200
	expect(map[string]int{"10.8.0.0/16": 1200})
}
