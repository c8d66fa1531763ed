package trace

import (
	"bytes"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"

	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

func interest(uri string) []byte {
	return (&ndn.Interest{Name: ndn.MustParseName(uri), Nonce: ndn.Some[uint32](1)}).Append(nil)
}

func frame(etherType layers.EthernetType, rest ...gopacket.SerializableLayer) []byte {
	mac, buf := net.HardwareAddr{2, 0, 0, 0, 0, 1}, gopacket.NewSerializeBuffer()
	rest = slices.Insert(rest, 0, gopacket.SerializableLayer(&layers.Ethernet{SrcMAC: mac, DstMAC: mac, EthernetType: etherType}))
	if err := gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true}, rest...); err != nil {
		panic(err)
	}
	return buf.Bytes()
}

func ethernet(packet []byte) []byte { return frame(ndn.EtherType, gopacket.Payload(packet)) }

func ipv4(protocol layers.IPProtocol, transport gopacket.SerializableLayer, payload []byte) []byte {
	ip := &layers.IPv4{Version: 4, Protocol: protocol, SrcIP: net.IP{192, 0, 2, 1}, DstIP: net.IP{192, 0, 2, 2}}
	return frame(layers.EthernetTypeIPv4, ip, transport, gopacket.Payload(payload))
}

func udp(port layers.UDPPort, payload []byte) []byte {
	return ipv4(layers.IPProtocolUDP, &layers.UDP{SrcPort: 40000, DstPort: port}, payload)
}

func tcp(seq int, payload []byte) []byte {
	return ipv4(layers.IPProtocolTCP, &layers.TCP{SrcPort: 40000, DstPort: ndn.UDPPort, Seq: uint32(seq)}, payload)
}

// pcapFile has one frame a second.
func pcapFile(frames ...[]byte) string {
	var buf bytes.Buffer
	w, _ := pktgen.NewCaptureWriter(&buf)
	for i, f := range frames {
		_ = w.Write(pktgen.Captured{Time: time.Unix(1700000000+int64(i), 5), Frame: f})
	}
	return buf.String()
}

func pcapngFile(f []byte) string {
	var buf bytes.Buffer
	w, _ := pcapgo.NewNgWriter(&buf, layers.LinkTypeEthernet)
	_ = w.WritePacket(gopacket.CaptureInfo{Timestamp: time.Unix(1, 0), CaptureLength: len(f), Length: len(f)}, f)
	_ = w.Flush()
	return buf.String()
}

func TestCaptureOnEveryLink(t *testing.T) {
	a := interest("/a/seg=1")
	ip6 := &layers.IPv6{Version: 6, NextHeader: layers.IPProtocolUDP, SrcIP: net.IPv6loopback, DstIP: net.IPv6loopback}
	for _, f := range [][]byte{
		ethernet(a),
		ethernet((&ndn.Link{PitToken: []byte{1}}).Append(nil, a)),
		frame(layers.EthernetTypeDot1Q, &layers.Dot1Q{Type: ndn.EtherType}, gopacket.Payload(a)),
		frame(layers.EthernetTypeIPv6, ip6, &layers.UDP{SrcPort: ndn.UDPPort, DstPort: 1}, gopacket.Payload(a)),
		udp(ndn.UDPPort, a),
		udp(7000, a),
		tcp(1, a),
	} {
		for _, data := range []string{pcapFile(f), pcapngFile(f), xzed(pcapFile(f))} {
			reads(t, Options{}, data, "/a/seg=1@0")
		}
	}
}

func TestCaptureTakesOnlyRequests(t *testing.T) {
	b := interest("/b")
	fragment := func(i uint64, part []byte) []byte {
		return ethernet((&ndn.Link{Sequence: ndn.Some(8 + i), FragIndex: i, FragCount: 2}).Append(nil, part))
	}
	data := pcapFile(
		udp(53, []byte("not NDN")),
		ethernet(interest("/a")),
		ethernet((&ndn.Data{Name: ndn.MustParseName("/a")}).Append(nil)),
		ethernet((&ndn.Link{Nack: ndn.Some(ndn.NackNoRoute)}).Append(nil, b)),
		ethernet(interest("/localhost/nfd/status")),
		udp(ndn.UDPPort, b[:5]),
		fragment(1, b[4:]), fragment(0, b[:4]))
	reads(t, Options{}, data, "/a@0 /b@6", "/localhop (1, the first at packet 5)", "gap in TCP (1, the first at packet 6)")
	refuses(t, Options{}, data[:len(data)-3], "packet 8: the file is truncated")
	refuses(t, Options{Format: "pcap"}, "1\n2\n3\n", "not a pcap")
	reads(t, Options{}, pcapFile(udp(53, nil)), "", "no NDN Interest")
}

func TestCaptureReassemblesTCP(t *testing.T) {
	all := slices.Concat(interest("/a"), interest("/b"), interest("/c"))
	cut := len(all) - 4
	for _, start := range []int{1, -3} {
		reads(t, Options{}, pcapFile(tcp(start, all[:cut]), tcp(start, all[:cut]), tcp(start+cut-2, all[cut-2:])), "/a@0 /b@0 /c@2")
	}
	reads(t, Options{}, pcapFile(tcp(1, all[:cut]), tcp(900, interest("/d"))), "/a@0 /b@0 /d@1", "the first at packet 2")
}

func TestCaptureCountsAForwardedInterestOnce(t *testing.T) {
	a, again := interest("/a"), (&ndn.Interest{Name: ndn.MustParseName("/a"), Nonce: ndn.Some[uint32](2)}).Append(nil)
	reads(t, Options{}, pcapFile(udp(ndn.UDPPort, a), ethernet(a), ethernet(again), tcp(1, again)), "/a@0 /a@2", "a nonce, as forwarded ones do (2,")
	later := slices.Concat([][]byte{ethernet(a)}, slices.Repeat([][]byte{udp(53, nil)}, 19), [][]byte{ethernet(a)})
	reads(t, Options{}, pcapFile(later...), "/a@0 /a@20")
}

func TestCaptureOfPacketFormat02(t *testing.T) {
	old := []byte{5, 15, 7, 3, 8, 1, 'a', 9, 2, 18, 0, 10, 4, 1, 2, 3, 4}
	reads(t, Options{}, pcapFile(udp(7000, old), ethernet(old)), "/a@0", "packet format 0.2")
}

func TestCaptureReassemblesIPFragments(t *testing.T) {
	whole := udp(ndn.UDPPort, interest("/a/name/that/spans/two/fragments"))[14+20:]
	fragment := func(flags layers.IPv4Flag, offset uint16, part []byte) []byte {
		ip := &layers.IPv4{Version: 4, Protocol: layers.IPProtocolUDP, SrcIP: net.IP{192, 0, 2, 1}, DstIP: net.IP{192, 0, 2, 2}, Flags: flags, FragOffset: offset}
		return frame(layers.EthernetTypeIPv4, ip, gopacket.Payload(part))
	}
	first, last := fragment(layers.IPv4MoreFragments, 0, whole[:16]), fragment(0, 2, whole[16:])
	reads(t, Options{}, pcapFile(last, last, first), "/a/name/that/spans/two/fragments@0")
	reads(t, Options{}, pcapFile(first), "", "lack IP fragments (1)")
}

func TestCaptureReadsWebSocket(t *testing.T) {
	a := interest("/a")
	stream := append([]byte("GET / HTTP/1.1\r\nUpgrade: websocket\r\n\r\n\x89\x00"), 0x82, 0x80|byte(len(a)), 7, 7, 7, 7)
	for _, b := range a {
		stream = append(stream, b^7)
	}
	cut := len(stream) - 3
	reads(t, Options{}, pcapFile(tcp(1, stream[:cut]), tcp(1+cut, stream[cut:])), "/a@0")
}
