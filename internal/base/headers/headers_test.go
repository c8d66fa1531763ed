package headers

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/utilcache/utilcache/ndn"
)

func byGopacket(t testing.TB, from, to *End, packet []byte) []byte {
	eth := &layers.Ethernet{SrcMAC: from.MAC[:], DstMAC: to.MAC[:], EthernetType: ndn.EtherType}
	stack := []gopacket.SerializableLayer{eth}
	udp := &layers.UDP{SrcPort: layers.UDPPort(from.UDP.Port()), DstPort: layers.UDPPort(to.UDP.Port())}
	switch src, dst := from.UDP.Addr().AsSlice(), to.UDP.Addr().AsSlice(); len(src) {
	case 4:
		ip := &layers.IPv4{Version: 4, TTL: 64, Flags: layers.IPv4DontFragment, Protocol: layers.IPProtocolUDP, SrcIP: src, DstIP: dst}
		eth.EthernetType, stack, _ = layers.EthernetTypeIPv4, append(stack, ip, udp), udp.SetNetworkLayerForChecksum(ip)
	case 16:
		ip := &layers.IPv6{Version: 6, HopLimit: 64, NextHeader: layers.IPProtocolUDP, SrcIP: src, DstIP: dst}
		eth.EthernetType, stack, _ = layers.EthernetTypeIPv6, append(stack, ip, udp), udp.SetNetworkLayerForChecksum(ip)
	}
	buf := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, append(stack, gopacket.Payload(packet))...); err != nil {
		t.Fatal(err)
	}
	return buf.Bytes()
}

func end(station byte, udp string) *End {
	addr, _ := netip.ParseAddrPort(udp)
	return &End{[6]byte{2, 5: station}, addr}
}

func TestFramesAgreeWithGopacket(t *testing.T) {
	for _, ends := range [][3]string{{}, {"192.0.2.1:7000", "198.51.100.255:6363", "203.0.113.9:1"}, {"[2001:db8::1]:65535", "[2001:db8::ffff]:1", "[2001:db8:9::]:6363"}} {
		from, to, other := end(1, ends[0]), end(2, ends[1]), end(2, ends[2])
		for size := range 70 {
			packet, buf := bytes.Repeat([]byte{0xff, byte(size), 0xfe}, size), bytes.Repeat([]byte{0xaa}, 300)
			got := Frame(buf, from, to, packet)
			if want := byGopacket(t, from, to, packet); !bytes.Equal(got, want) || &got[0] != &buf[0] {
				t.Fatalf("%s:\n got %x\nwant %x", ends[0], got, want)
			}
			if d, ok := ParseUDP(got); ok != from.UDP.IsValid() {
				t.Fatalf("%x: UDP is %t", got, ok)
			} else if ok {
				if d.Readdress(other.UDP); !slices.Equal(got, byGopacket(t, from, other, packet)) {
					t.Fatalf("readdressed to %s: %x", other.UDP, got)
				}
			}
		}
	}
}
