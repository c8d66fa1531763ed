package sockets

import (
	"cmp"
	"errors"
	"net"
	"slices"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/utilcache/utilcache/internal/testenv"
)

func TestProcAndDiagAgreeFromAnyThread(t *testing.T) {
	const port = 6363
	var l *Lister
	err := testenv.Namespace(t).Do(func() (err error) {
		if err := netlink.AddrAdd(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1}}, &netlink.Addr{IPNet: netlink.NewIPNet(net.IPv4(192, 0, 2, 1))}); err != nil {
			return err
		}
		for _, end := range [][2]string{{"udp4", "127.0.0.1:6364"}, {"udp4", ":6363"}, {"udp6", ":6363"}} {
			conn, err := net.ListenPacket(end[0], end[1])
			if err != nil {
				return err
			}
			t.Cleanup(func() { conn.Close() })
			if end[0] == "udp4" && end[1] == ":6363" {
				if _, err := conn.WriteTo([]byte("unread"), &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: port}); err != nil {
					return err
				}
			}
		}
		face, err := net.DialUDP("udp4", &net.UDPAddr{IP: net.IPv4(192, 0, 2, 1), Port: port + 3}, &net.UDPAddr{IP: net.IPv4(192, 0, 2, 1), Port: port + 4})
		if err != nil {
			return err
		}
		t.Cleanup(func() { face.Close() })
		l, err = Open()
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	for port, want := range map[uint16]int{port: 2, port + 1: 0, port + 2: 0} {
		got, err := l.UDP(port)
		byProc, procErr := l.udpByProc(port)
		slices.SortFunc(got, func(a, b Queue) int { return cmp.Compare(b.Bytes, a.Bytes) })
		if err := errors.Join(err, procErr); err != nil || len(got) != want || !slices.Equal(got, byProc) || want > 0 && got[0].Bytes == 0 {
			t.Errorf("port %d: got %v, and %v from /proc, with error %v; want %d sockets", port, got, byProc, err, want)
		}
	}
	for port, want := range map[uint16]bool{port: false, port + 3: true} {
		for _, list := range []func(uint16) ([]Queue, error){l.UDP, l.udpByProc} {
			if got, err := list(port); err != nil || len(got) == 0 || got[0].Connected != want {
				t.Errorf("port %d: got %v, %v; want connected to be %t", port, got, err, want)
			}
		}
	}
}
