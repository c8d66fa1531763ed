package pathmtu

import (
	"maps"
	"math/rand/v2"
	"net/netip"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/utilcache/utilcache/internal/testenv"
)

func at(ifindex int, prefix string) Destination {
	return Destination{ifindex, netip.MustParsePrefix(prefix)}
}

func TestALongerPrefixOverridesOnlyInItsOwnTable(t *testing.T) {
	table := NewTable(8)
	table.Add(at(1, "10.0.0.0/8"), 1300, 254)
	table.Add(at(1, "10.1.0.0/16"), 1400, 254)
	table.Add(at(1, "10.2.0.0/16"), 1400, 7)
	for d, want := range map[Destination]int{at(1, "10.1.0.1/32"): 1400, at(1, "10.2.0.1/32"): 1300, at(1, "11.0.0.1/32"): 0, at(2, "10.1.0.1/32"): 0} {
		if got := table.MTU(d); got != want {
			t.Errorf("%v: got %d, want %d", d, got, want)
		}
	}
}

func TestAFullTableErrsOnTheSmallSide(t *testing.T) {
	const limit, routes = 16, 500
	random := rand.New(rand.NewPCG(1, 2))
	address := func() netip.Addr {
		a, b := byte(random.Uint32()), byte(random.Uint32())
		if random.IntN(2) == 0 {
			return netip.AddrFrom4([4]byte{10, a, b})
		}
		return netip.AddrFrom16([16]byte{0x20, a, b})
	}
	small, exact := NewTable(limit), NewTable(routes)
	for range routes {
		d, mtu := Destination{1, netip.PrefixFrom(address(), 9+random.IntN(16))}, 1280+random.IntN(200)
		small.Add(d, mtu, 254)
		exact.Add(d, mtu, 254)
	}
	if n := len(small.All()); n > limit {
		t.Fatalf("%d entries", n)
	}
	for range 10_000 {
		addr := address()
		d := Destination{1, netip.PrefixFrom(addr, addr.BitLen())}
		if got, want := small.MTU(d), exact.MTU(d); want != 0 && (got == 0 || got > want) {
			t.Fatalf("%v: got %d, but its path takes %d", d, got, want)
		}
	}
}

func TestRoutesAreReadOnlyWhenAnMTUMayHaveChanged(t *testing.T) {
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
	var routes *Routes
	if err := ns.Do(func() (err error) { routes, err = Open(8); return err }); err != nil {
		t.Fatal(err)
	}
	defer routes.Close()
	expect := func(want map[Destination]int) *Table {
		t.Helper()
		routes.restUntil = time.Time{}
		table, err := routes.Narrow([]Link{{Device: 10, Ifindex: 1, MTU: 1500}})
		if err != nil || !maps.Equal(table.All(), want) {
			t.Fatalf("got %v, %v; want %v", table.All(), err, want)
		}
		return table
	}
	expect(map[Destination]int{at(1, "10.1.0.0/16"): 1400, at(1, "10.4.0.0/16"): 1350})
	ip("route replace 10.4.0.0/16 dev vb")
	expect(map[Destination]int{at(1, "10.1.0.0/16"): 1400})
	ip("address flush dev va")
	before := expect(nil)
	ip("route add 10.5.0.0/16 dev va", "route add 10.6.0.0/16 dev vb mtu 1300")
	if expect(nil) != before {
		t.Error("the routes were read again for no cause")
	}
}
