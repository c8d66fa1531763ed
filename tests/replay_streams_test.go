package tests

import (
	"net"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/utilcache/utilcache/internal/testenv"
	"github.com/utilcache/utilcache/pktgen"
)

type replayedStreams struct {
	Packets []struct{ Transport, Reason string }
	Streams []struct {
		Transport string
		Ends      [2]string
		Packets   int
	}
}

// segmentTo is a TCP segment from 192.0.2.1:50000 to a port of 192.0.2.2.
func segmentTo(t *testing.T, port layers.TCPPort, payload []byte) pktgen.Captured {
	t.Helper()
	buf := gopacket.NewSerializeBuffer()
	must(t, gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true},
		&layers.Ethernet{SrcMAC: []byte{2, 0, 0, 0, 0, 1}, DstMAC: []byte{2, 0, 0, 0, 0, 2}, EthernetType: layers.EthernetTypeIPv4},
		&layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolTCP, SrcIP: net.IP{192, 0, 2, 1}, DstIP: net.IP{192, 0, 2, 2}},
		&layers.TCP{SrcPort: 50000, DstPort: port}, gopacket.Payload(payload)))
	return pktgen.Captured{Time: time.Unix(1, 0), Frame: buf.Bytes()}
}

func TestReplayNamesTCPAndWebSocket(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	asked := interest("/p/a")
	path := writePcapng(t, layers.LinkTypeEthernet, 0,
		segmentTo(t, 6363, asked),
		segmentTo(t, 9696, append([]byte{0x82, byte(len(asked))}, asked...)),
		segmentTo(t, 22, []byte("SSH-2.0")))

	r := decode[replayedStreams](t, utilcache(t, "replay", "--json", path))
	if len(r.Packets) != 3 || len(r.Streams) != 2 || r.Streams[1].Ends != [2]string{"192.0.2.1:50000", "192.0.2.2:9696"} {
		t.Fatalf("%+v", r)
	}
	for i, want := range []string{"tcp", "websocket", ""} {
		if p := r.Packets[i]; p.Transport != want || p.Reason != "not_ndn" {
			t.Errorf("packet %d is %+v, want transport %q and not_ndn", i+1, p, want)
		}
	}
	text := utilcache(t, "replay", path).stdout
	for _, want := range []string{"NDN over TCP: 1 packet between", "NDN over WebSocket: 1 packet between"} {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in\n%s", want, text)
		}
	}
}

func TestReplayNamesARealTCPCapture(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	path := filepath.Join(testenv.Data(t, "captures"), "ipv4-tcp-segmented.pcap")
	r := decode[replayedStreams](t, utilcache(t, "replay", "--json", path))
	if len(r.Streams) != 1 || r.Streams[0].Transport != "tcp" || r.Streams[0].Packets != 7 { // the first of the 8 is SSH
		t.Errorf("%+v, want one TCP connection with 7 packets", r)
	}
}
