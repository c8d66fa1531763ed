package replay

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/utilcache/utilcache/internal/base/capture"
	"github.com/utilcache/utilcache/pktgen"
)

func tcpFrame(t *testing.T, from, to netip.AddrPort, payload []byte) pktgen.Captured {
	t.Helper()
	ethernet := &layers.Ethernet{SrcMAC: make([]byte, 6), DstMAC: make([]byte, 6), EthernetType: layers.EthernetTypeIPv4}
	src, dst := from.Addr().AsSlice(), to.Addr().AsSlice()
	var ip gopacket.SerializableLayer = &layers.IPv4{Version: 4, Protocol: layers.IPProtocolTCP, SrcIP: src, DstIP: dst}
	if from.Addr().Is6() {
		ethernet.EthernetType, ip = layers.EthernetTypeIPv6, &layers.IPv6{Version: 6, NextHeader: layers.IPProtocolTCP, SrcIP: src, DstIP: dst}
	}
	tcp, buf := &layers.TCP{SrcPort: layers.TCPPort(from.Port()), DstPort: layers.TCPPort(to.Port())}, gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true}, ethernet, ip, tcp, gopacket.Payload(payload)); err != nil {
		t.Fatal(err)
	}
	return pktgen.Captured{Frame: buf.Bytes()}
}

// fromBrowser is a binary WebSocket message, masked as a client's must be.
func fromBrowser(message []byte) []byte {
	frame, mask := []byte{0x82, 0x80 | byte(len(message))}, []byte{1, 2, 3, 4}
	if len(message) >= 126 {
		frame = binary.BigEndian.AppendUint16([]byte{0x82, 0x80 | 126}, uint16(len(message)))
	}
	frame = append(frame, mask...)
	for i, b := range message {
		frame = append(frame, b^mask[i%4])
	}
	return frame
}

func TestStreamsAreRecognised(t *testing.T) {
	short, long := interest("/a"), interest("/"+strings.Repeat("a", 200))
	upgrade := []byte("GET / HTTP/1.1\r\nHost: a\r\nUpgrade: WebSocket\r\n\r\n")
	for name, c := range map[string]struct {
		port    uint16
		payload []byte
		want    string
	}{
		"mid-packet on NDN's port":      {6363, long[50:], capture.TransportTCP},
		"Interests on another port":     {7000, slices.Concat(short, long), capture.TransportTCP},
		"a masked message":              {80, fromBrowser(short), capture.TransportWebSocket},
		"a long masked message":         {80, fromBrowser(long), capture.TransportWebSocket},
		"a server's message":            {80, append([]byte{0x82, byte(len(short))}, short...), capture.TransportWebSocket},
		"a message on NDN's port":       {6363, fromBrowser(short), capture.TransportWebSocket},
		"a handshake on NFD's port":     {9696, upgrade, capture.TransportWebSocket},
		"a handshake on another port":   {80, upgrade, ""},
		"plain HTTP on NFD's port":      {9696, []byte("GET / HTTP/1.1\r\n\r\n"), ""},
		"another protocol's message":    {80, fromBrowser([]byte("hello")), ""},
		"a header that ends too soon":   {80, []byte{0x82, 126, 0}, ""},
		"a mask that ends too soon":     {80, []byte{0x82, 0x85, 1, 2}, ""},
		"an LpPacket that has no name":  {80, []byte{100, 0}, ""},
		"an Interest that is cut short": {80, short[:len(short)-1], ""},
	} {
		for _, host := range []string{"192.0.2.1", "2001:db8::1"} {
			ip := netip.MustParseAddr(host)
			client, server := netip.AddrPortFrom(ip, 50000), netip.AddrPortFrom(ip.Next(), c.port)
			frames := dissect([]pktgen.Captured{
				tcpFrame(t, client, server, nil),
				tcpFrame(t, client, netip.AddrPortFrom(ip.Next(), 22), []byte("SSH-2.0")),
				tcpFrame(t, client, server, c.payload),
				tcpFrame(t, server, client, nil),
			}, 0)
			var want []capture.Stream
			if c.want != "" {
				want = []capture.Stream{{Transport: c.want, Ends: [2]netip.AddrPort{client, server}, Packets: 3}}
			}
			if got := streamsOf(frames); !slices.EqualFunc(got, want, func(a, b capture.Stream) bool {
				return a.Transport == b.Transport && a.Ends == b.Ends && a.Packets == b.Packets
			}) {
				t.Errorf("%s: got %v, want %v", name, got, want)
			}
			for i, f := range frames {
				if member := i != 1 && c.want != ""; f.ndn || member != (f.transport() != "") {
					t.Errorf("%s: frame %d has stream %v, and ndn is %t", name, i+1, f.Stream, f.ndn)
				}
			}
		}
	}
}

func TestCutSegmentsMakeNoOtherStream(t *testing.T) {
	client, server := netip.MustParseAddrPort("192.0.2.1:50000"), netip.MustParseAddrPort("192.0.2.2:80")
	whole := tcpFrame(t, client, server, fromBrowser(interest("/a"))).Frame
	for size := range whole {
		if got := streamsOf(dissect([]pktgen.Captured{{Frame: whole[:size]}}, 0)); got != nil {
			t.Errorf("the first %d bytes make %v", size, got)
		}
	}
}
