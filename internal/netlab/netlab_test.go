package netlab_test

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/internal/testenv"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func currentNamespace(t *testing.T) string {
	t.Helper()
	id, err := os.Readlink("/proc/thread-self/ns/net")
	must(t, err)
	return id
}

func TestDoAndStartRunInside(t *testing.T) {
	ns := testenv.Namespace(t)
	home := currentNamespace(t)
	var inside string
	failure := errors.New("from f")
	if err := ns.Do(func() error { inside = currentNamespace(t); return failure }); !errors.Is(err, failure) {
		t.Errorf("Do returned %v, want f's error", err)
	}
	if after := currentNamespace(t); inside == home || after != home {
		t.Errorf("before, in and after Do: %s, %s, %s", home, inside, after)
	}

	var out strings.Builder
	cmd := exec.CommandContext(t.Context(), testenv.Tool(t, "readlink"), "/proc/self/ns/net")
	cmd.Stdout = &out
	must(t, ns.Start(cmd))
	must(t, cmd.Wait())
	if got := strings.TrimSpace(out.String()); got != inside {
		t.Errorf("the command ran in %s, want %s", got, inside)
	}
}

func pair(t *testing.T, mac net.HardwareAddr, mtu int) (a, b *netlab.Interface) {
	t.Helper()
	end := func(addr string, mac net.HardwareAddr) netlab.End {
		return netlab.End{Namespace: testenv.Namespace(t), Name: "eth0", MAC: mac, Addrs: []netip.Prefix{netip.MustParsePrefix(addr)}}
	}
	a, b, err := netlab.Veth(end("192.0.2.1/24", nil), end("192.0.2.2/24", mac), mtu)
	must(t, err)
	return a, b
}

func sendDatagram(t *testing.T, a, b *netlab.Interface, to string) {
	t.Helper()
	addr := net.UDPAddrFromAddrPort(netip.MustParseAddrPort(to))
	var client, server *net.UDPConn
	must(t, b.Namespace.Do(func() (err error) { server, err = net.ListenUDP("udp", addr); return err }))
	defer server.Close()
	must(t, a.Namespace.Do(func() (err error) { client, err = net.DialUDP("udp", nil, addr); return err }))
	defer client.Close()

	_, err := client.Write([]byte("hello"))
	must(t, err)
	must(t, server.SetReadDeadline(time.Now().Add(10*time.Second)))
	buf := make([]byte, 16)
	n, err := server.Read(buf)
	if err != nil || string(buf[:n]) != "hello" {
		t.Errorf("received %q, %v", buf[:n], err)
	}
}

func TestIPv6WorksAtOnce(t *testing.T) {
	end := func(addr string) netlab.End {
		return netlab.End{Namespace: testenv.Namespace(t), Name: "eth0", Addrs: []netip.Prefix{netip.MustParsePrefix(addr)}}
	}
	a, b, err := netlab.Veth(end("2001:db8::1/64"), end("2001:db8::2/64"), 0)
	must(t, err)
	sendDatagram(t, a, b, "[2001:db8::2]:6363")
}

func TestVethCarriesTheFirstDatagram(t *testing.T) {
	mac := net.HardwareAddr{2, 0, 0, 0, 0, 7}
	a, b := pair(t, mac, 3000)
	if !bytes.Equal(b.MAC, mac) || a.MTU != 3000 || b.MTU != 3000 {
		t.Errorf("got %+v and %+v, want MTU 3000 and the second with %s", a, b, mac)
	}
	must(t, b.SetGRO(true))
	must(t, a.SetTxChecksum(false))

	sendDatagram(t, a, b, "192.0.2.2:6363")

	addrs, err := a.Namespace.Netlink().AddrList(nil, unix.AF_INET6)
	must(t, err)
	for _, addr := range addrs {
		if addr.LinkIndex == a.Index {
			t.Errorf("the veth gave itself %s", addr)
		}
	}
}

func TestFailedVethLeavesNothing(t *testing.T) {
	ns := testenv.Namespace(t)
	addr := netip.MustParsePrefix("192.0.2.1/24")
	_, _, err := netlab.Veth(netlab.End{Namespace: ns, Name: "a"}, netlab.End{Namespace: ns, Name: "b", Addrs: []netip.Prefix{addr, addr}}, 0)
	if !errors.Is(err, unix.EEXIST) {
		t.Fatalf("one address twice: got %v, want EEXIST", err)
	}
	for _, name := range []string{"a", "b"} {
		if _, err := ns.Netlink().LinkByName(name); err == nil {
			t.Errorf("%s is still there", name)
		}
	}
}

func TestCloseRemovesInterfaces(t *testing.T) {
	a, b := pair(t, nil, 0)
	must(t, a.Namespace.Close())
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		if _, err := b.Namespace.Netlink().LinkByName(b.Name); err != nil {
			return
		}
	}
	t.Error("the veth outlived the namespace of its other end")
}
