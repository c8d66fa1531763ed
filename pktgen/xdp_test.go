package pktgen

import (
	"bytes"
	"errors"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"
)

// The kernel at the far end verifies every header and checksum that AF_XDP sends.
func TestUDPPortsKeepPacketsWholeAndInOrder(t *testing.T) {
	for _, far := range []string{"192.0.2.2:6363", "[2001:db8::2]:6363"} {
		w, end := newWire(t), netip.MustParseAddrPort(far)
		addIPv6(t, w.near, "2001:db8::1/64")
		addIPv6(t, w.far, "2001:db8::2/64")
		socket := openIn(t, w.far, func() (Port, error) { return OpenUDP(end, netip.AddrPort{}) })
		xdp := openIn(t, w.near, func() (Port, error) {
			ports, _, err := OpenXDP(XDPConfig{Interface: w.near.Name, Remote: Peer{UDP: end}})
			if err != nil {
				return nil, err
			}
			return ports[0], nil
		})
		segmented := openIn(t, w.near, func() (Port, error) { return OpenUDPSegmented(netip.AddrPort{}, end) })
		var sent []Message
		for i := range 200 {
			sent = append(sent, Message{Packet: noise[i:][:1+i/3*(i%50/25*20+1)]})
		}
		for _, port := range []Port{xdp, segmented} {
			echoed := exchange(t, port, socket, sent)
			exchange(t, socket, port, echoed)
		}
		if err := errors.Join(xdp.Close(), xdp.Send(sent)); !errors.Is(err, os.ErrClosed) {
			t.Errorf("send after close: %v", err)
		}
	}
}

// exchange returns msgs as they arrived.
func exchange(t *testing.T, from, to Port, msgs []Message) (got []Message) {
	t.Helper()
	for chunk := range slices.Chunk(msgs, 100) {
		if err := from.Send(chunk); err != nil {
			t.Fatal(err)
		}
		var rx [BatchSize]Message
		for start, want := time.Now(), len(got)+len(chunk); len(got) < want; {
			n, err := to.Receive(rx[:], maxWait)
			if err != nil || time.Since(start) > patience {
				t.Fatalf("%d of %d packets came: %v", len(got), want, err)
			}
			for _, msg := range rx[:n] {
				if want := msgs[len(got)].Packet; !bytes.Equal(msg.Packet, want) {
					t.Fatalf("packet %d is %x, want %x", len(got), msg.Packet, want)
				}
				got = append(got, Message{bytes.Clone(msg.Packet), msg.Peer})
			}
		}
	}
	return got
}
