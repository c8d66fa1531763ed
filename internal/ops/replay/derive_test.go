package replay

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/utilcache/utilcache/internal/base/headers"
	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

func host(i byte) endpoint {
	return endpoint{MAC: [6]byte{2, 0, 0, 0, 0, i}, Addr: netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, i}), 6363+uint16(i))}
}

func interest(name string) []byte {
	return (&ndn.Interest{Name: ndn.MustParseName(name), CanBePrefix: true, Nonce: ndn.Some[uint32](1)}).Append(nil)
}

func udpFrame(t *testing.T, from, to endpoint, payload []byte) []byte {
	t.Helper()
	ip := &layers.IPv4{Version: 4, TTL: 9, Protocol: layers.IPProtocolUDP, SrcIP: from.Addr.Addr().AsSlice(), DstIP: to.Addr.Addr().AsSlice()}
	udp := &layers.UDP{SrcPort: layers.UDPPort(from.Addr.Port()), DstPort: layers.UDPPort(to.Addr.Port())}
	if err := udp.SetNetworkLayerForChecksum(ip); err != nil {
		t.Fatal(err)
	}
	buf := gopacket.NewSerializeBuffer()
	err := gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true},
		&layers.Ethernet{SrcMAC: from.MAC[:], DstMAC: to.MAC[:], EthernetType: layers.EthernetTypeIPv4}, ip, udp, gopacket.Payload(payload))
	if err != nil {
		t.Fatal(err)
	}
	return buf.Bytes()
}

func TestReaddressKeepsTheStateOfChecksums(t *testing.T) {
	const check = headers.Ethernet + 20 + 6
	for state, change := range map[string]func([]byte){
		"right":  func([]byte) {},
		"wrong":  func(b []byte) { b[check+8] ^= 1 },
		"absent": func(b []byte) { clear(b[check : check+2]) },
		"unfinished": func(b []byte) {
			binary.BigEndian.PutUint16(b[check:], headers.Sum(17, slices.Concat(b[26:34], b[check-2:check])))
		},
	} {
		in, want := udpFrame(t, host(1), host(2), interest("/abc")), udpFrame(t, host(1), selfFor(host(1)), interest("/abc"))
		change(in)
		change(want)
		f := dissect([]pktgen.Captured{{Frame: in}}, 0)[0]
		if f.readdress(selfFor(f.from)); !bytes.Equal(f.data, want) {
			t.Errorf("%s:\n got %x\nwant %x", state, f.data, want)
		}
	}
}

func TestDamagedFramesDoNotPanic(t *testing.T) {
	whole := udpFrame(t, host(1), host(2), interest("/abc"))
	for at := range whole {
		for value := range 256 {
			damaged := slices.Clone(whole)
			damaged[at] = byte(value)
			for _, in := range [][]byte{damaged, damaged[:at+1]} {
				f := dissect([]pktgen.Captured{{Frame: in}}, 0)[0]
				if f.ndn {
					f.fixChecksums()
					f.readdress(selfFor(f.from))
					new(replayer).fragment(f)
				}
				if !f.tagged && len(f.data) != len(in) {
					t.Fatalf("%x changed its length", in)
				}
			}
		}
	}
}

func TestRoutesLeadToWhoeverAnswered(t *testing.T) {
	data := (&ndn.Data{Name: ndn.MustParseName("/a/1/v=1")}).Append(nil)
	var packets []pktgen.Captured
	for _, frame := range [][]byte{
		udpFrame(t, host(1), host(2), interest("/a/1")),
		udpFrame(t, host(1), host(2), interest("/b/1")),
		udpFrame(t, host(1), host(2), interest("/b/2")),
		udpFrame(t, host(3), host(2), data),
		udpFrame(t, host(2), host(1), data),
		udpFrame(t, host(4), host(2), []byte("not NDN")),
	} {
		packets = append(packets, pktgen.Captured{Frame: frame})
	}
	c := Derive(packets).Config
	want := []string{host(1).String(), host(3).String(), host(2).String()}
	if !slices.EqualFunc(c.Faces, want, func(f loader.Face, name string) bool { return f.Name == name }) {
		t.Errorf("faces %v, want %v", c.Faces, want)
	}
	if want := []loader.Route{{Face: 2}, {Prefix: ndn.MustParseName("/a"), Face: 1}}; !reflect.DeepEqual(c.Routes, want) {
		t.Errorf("routes %v, want %v", c.Routes, want)
	}
}

func TestCoverSendsEveryNameToItsFace(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		faces := map[string]int{}
		for range 20 {
			var name ndn.Name
			for range 1 + random.IntN(4) {
				name = name.Append(ndn.Generic, []byte("aab")[:random.IntN(4)])
			}
			faces[string(name)] = random.IntN(3)
		}
		var wanted []loader.Route
		for name, face := range faces {
			wanted = append(wanted, loader.Route{Prefix: []byte(name), Face: face})
		}
		routes := cover(wanted)
		for _, w := range wanted {
			face, longest := -1, -1
			for _, r := range routes {
				if bytes.HasPrefix(w.Prefix, r.Prefix) && len(r.Prefix) > longest {
					face, longest = r.Face, len(r.Prefix)
				}
			}
			if face != w.Face {
				t.Fatalf("%v leaves by %d, want %d", ndn.Name(w.Prefix), face, w.Face)
			}
		}
	}
}
