package tests

import (
	"bytes"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"

	"github.com/utilcache/utilcache/internal/testenv"
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

// over6 returns a datagram from s to another station, in IPv6 fragments of size bytes if it needs more.
func (s station) over6(other station, size int, packet []byte) (frames []pktgen.Captured) {
	addr := func(s station) []byte { return netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, 15: byte(s)}).AsSlice() }
	udp := slices.Concat(u16(ndnPort), u16(ndnPort), u16(8+len(packet)), u16(0), packet)
	copy(udp[6:], u16(checksum(addr(s), addr(other), u16(protoUDP), u16(len(udp)), udp)))
	for at := 0; at < len(udp); at += size {
		next, payload := byte(protoUDP), udp
		if end := min(at+size, len(udp)); len(udp) > size {
			next, payload = 44, slices.Concat([]byte{protoUDP, 0}, u16(at|min(len(udp)-end, 1)), u32(77), udp[at:end])
		}
		ip := slices.Concat(u32(6<<28), u16(len(payload)), []byte{next, 64}, addr(s), addr(other), payload)
		frames = append(frames, pktgen.Captured{Frame: etherFrame([]byte{2, 0, 0, 0, 0, byte(s)}, []byte{2, 0, 0, 0, 0, byte(other)}, etherTypeIPv6, ip)})
	}
	return frames
}

// reassembleSent returns the Data that a capture's NDNLP fragments add up to.
func reassembleSent(t *testing.T, path string) (reassembled [][]byte) {
	t.Helper()
	file, err := os.Open(path)
	must(t, err)
	defer file.Close()
	r, err := pcapgo.NewReader(file)
	must(t, err)
	var fragments ndn.Reassembler[int]
	for frame := range gopacket.NewPacketSource(r, r.LinkType()).Packets() {
		var p ndn.Packet
		if _, err := p.Decode(frame.TransportLayer().LayerPayload()); err != nil || len(frame.Data()) > 1514 {
			t.Fatalf("the node sent %v", frame)
		} else if p.Kind == ndn.KindFragment {
			whole, err := fragments.Add(0, &p)
			if must(t, err); whole {
				reassembled = append(reassembled, slices.Clone(p.Payload))
			}
		}
	}
	return reassembled
}

func TestReplayReassemblesFragments(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	d := replayData(8000, time.Minute)
	var ndnlp []pktgen.Captured
	for _, fragment := range inFragments(d, 1400, 5) {
		ndnlp = append(ndnlp, station(9).over6(1, 1448, fragment)...)
	}
	backwards := station(9).over6(1, 1448, d)
	slices.Reverse(backwards)
	for name, c := range map[string]struct {
		fragments []pktgen.Captured
		early     string
	}{
		"ndnlp":        {ndnlp, "hold reassembling"},
		"ip":           {station(9).over6(1, 1448, d), "hold reassembling"},
		"ip backwards": {backwards, "host fragment"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			in := writePcapng(t, layers.LinkTypeEthernet, 0, slices.Concat(
				station(1).over6(9, 1448, replayInterest(1)), c.fragments, station(2).over6(9, 1448, replayInterest(2)))...)
			out := filepath.Join(t.TempDir(), "out.pcap")
			r := decode[replayed](t, utilcache(t, "replay", "--json", "-w", out, in))
			r.expect(t, oneForwarded, span{5, c.early}, oneDelivered, oneHit)
			if last := r.Packets[6]; last.Kind != "data" || last.Name != replayName.String() || last.Sent != 6 ||
				last.Face != "udp6://[2001:db8::9]:6363" || r.Packets[5].Kind != "fragment" {
				t.Errorf("%+v", r.Packets)
			}
			if got := reassembleSent(t, out); !slices.EqualFunc(got, [][]byte{d, d}, bytes.Equal) {
				t.Errorf("%d packets left in fragments, want the Data twice", len(got))
			}
		})
	}
}

func writeNodeConfig(t *testing.T, config string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "node.yaml")
	must(t, os.WriteFile(path, []byte(config), 0o644))
	return path
}

func TestReplayNacks(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	const node = `faces:
  - {name: lan, interface: absent0, remote: "udp6://[2001:db8::1]"}
  - {name: wan, interface: absent1, remote: "udp6://[2001:db8::9]:6363"}
routes: [{prefix: /p, face: wan}]
`
	request := interest("/p/a")
	in := writePcapng(t, layers.LinkTypeEthernet, 0, slices.Concat(station(1).over6(5, 9000, request),
		station(9).over6(5, 9000, nackOf(request, nackCongestion)), station(1).over6(5, 9000, interest("/q")),
		station(9).over6(5, 9000, data("/p/b", 8000)))...)
	for forwarder, want := range map[string]string{"auto": "host no_route", "no": "nack no_route"} {
		r := decode[replayed](t, utilcache(t, "replay", "--json", "-c", writeNodeConfig(t, node+"forwarder: "+forwarder), in))
		r.expect(t, oneForwarded, span{1, "forward nack_delivered"}, span{1, want}, span{1, "host unsolicited"})
		if r.Packets[1].Sent != 1 || (r.Packets[2].Sent == 1) != (forwarder == "no") {
			t.Errorf("forwarder %s: %+v", forwarder, r.Packets)
		}
	}
	if r := utilcache(t, "replay", "-c", writeNodeConfig(t, "front: {interfaces: [absent0]}"), in); r.code == 0 || !strings.Contains(r.stderr, "front cache") {
		t.Error(r)
	}
}

func TestReplayFixesChecksums(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	config := writeNodeConfig(t, `faces:
  - {name: a, interface: absent0, remote: "udp4://131.179.196.46"}
  - {name: b, interface: absent1, remote: "udp4://131.179.196.220"}
routes: [{prefix: /, face: b}]
`)
	const capture = "ipv4-udp-fragmented.pcap" // its sender left the fragments' IP checksums zero
	damaged := station(1).over6(9, 9000, interest("/a"))
	damaged[0].Frame[14+40+6] ^= 1
	for _, c := range []struct {
		args       []string
		bad, fixed []span
	}{
		{
			[]string{"-c", config, filepath.Join(testenv.Data(t, "captures"), capture)},
			[]span{{2, "host malformed"}, oneForwarded, {4, "host bad_checksum"}, {1, "host malformed"}}, captureVerdicts[capture],
		},
		{[]string{writePcapng(t, layers.LinkTypeEthernet, 0, damaged...)}, []span{{1, "host bad_checksum"}}, []span{oneForwarded}},
	} {
		bad := utilcache(t, append([]string{"replay", "--json"}, c.args...)...)
		fixed := utilcache(t, append([]string{"replay", "--json", "--fix-checksums"}, c.args...)...)
		decode[replayed](t, bad).expect(t, c.bad...)
		decode[replayed](t, fixed).expect(t, c.fixed...)
		if !strings.Contains(bad.stderr, "--fix-checksums") || fixed.stderr != "" {
			t.Errorf("the hint: %q, then %q", bad.stderr, fixed.stderr)
		}
	}
}
