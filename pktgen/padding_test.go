package pktgen

import (
	"bytes"
	"net/netip"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/ndn"
)

// framesAt returns a reader of the whole frames of one EtherType that reach iface.
func framesAt(t *testing.T, iface *netlab.Interface, etherType uint16) func() []byte {
	t.Helper()
	var tap *os.File
	err := iface.Namespace.Do(func() error {
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		tap = os.NewFile(uintptr(fd), iface.Name)
		t.Cleanup(func() { tap.Close() })
		return unix.Bind(fd, &unix.SockaddrLinklayer{Ifindex: iface.Index, Protocol: networkOrder(etherType)})
	})
	if err == nil {
		err = tap.SetReadDeadline(time.Now().Add(patience))
	}
	if err != nil {
		t.Fatal(err)
	}
	return func() []byte {
		t.Helper()
		frame := make([]byte, iface.MTU)
		n, err := tap.Read(frame)
		if err != nil {
			t.Fatal(err)
		}
		return frame[:n]
	}
}

func TestShortFramesArePadded(t *testing.T) {
	overXDP := func(remote netip.AddrPort) func(wire) (Port, error) {
		return func(w wire) (Port, error) {
			ports, _, err := OpenXDP(XDPConfig{Interface: w.near.Name, Remote: Peer{UDP: remote}})
			if err != nil {
				return nil, err
			}
			return ports[0], nil
		}
	}
	for name, path := range map[string]struct {
		open      func(wire) (Port, error)
		etherType uint16
		header    int
	}{
		"socket":   {func(w wire) (Port, error) { return OpenEthernet(w.near.Name, nil) }, ndn.EtherType, 14},
		"xdp":      {overXDP(netip.AddrPort{}), ndn.EtherType, 14},
		"xdp/udp4": {overXDP(netip.MustParseAddrPort("192.0.2.2:6363")), unix.ETH_P_IP, 42},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWire(t)
			port := openIn(t, w.near, func() (Port, error) { return path.open(w) })
			next := framesAt(t, w.far, path.etherType)
			// Each packet is shorter than the last, whose bytes must not show in its padding.
			for size := 61 - path.header; size > 0; size-- {
				batch := []Message{{Packet: bytes.Repeat([]byte{0xaa}, size)}, {Packet: bytes.Repeat([]byte{0xbb}, size)}}
				if err := port.Send(batch); err != nil {
					t.Fatal(err)
				}
				for _, msg := range batch {
					want := make([]byte, max(size, 60-path.header))
					copy(want, msg.Packet)
					if got := next()[path.header:]; !bytes.Equal(got, want) {
						t.Fatalf("%d bytes left as %x, want %x", size, got, want)
					}
				}
			}
		})
	}
}
