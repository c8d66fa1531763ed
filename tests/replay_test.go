package tests

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"

	"github.com/utilcache/utilcache/internal/base/capture"
	"github.com/utilcache/utilcache/internal/testenv"
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

type replayed struct {
	Capacity int
	Faces    []string
	Packets  []struct {
		Kind, Name, Face, Hook, Verdict, Reason string
		Sent                                    int
		ULC                                     int
		MeanCost                                float64 `json:"mean_cost"`
		Effective                               bool
	}
	Summary []struct {
		Reason  string
		Packets int
	}
	Error string
}

// span is a run of packets that have one verdict and reason.
type span struct {
	packets int
	outcome string
}

func (r replayed) expect(t *testing.T, spans ...span) {
	t.Helper()
	var want []string
	for _, s := range spans {
		want = append(want, slices.Repeat([]string{s.outcome}, s.packets)...)
	}
	if len(r.Packets) != len(want) {
		t.Fatalf("%d packets, want %d: %+v", len(r.Packets), len(want), r)
	}
	totals := map[string]int{}
	for i, p := range r.Packets {
		totals[p.Reason]++
		if got := p.Verdict + " " + p.Reason; got != want[i] {
			t.Errorf("packet %d (%s): %s, want %s", i+1, p.Name, got, want[i])
		}
	}
	for _, total := range r.Summary {
		if totals[total.Reason] != total.Packets || len(totals) != len(r.Summary) {
			t.Errorf("summary %v, want %v", r.Summary, totals)
		}
	}
}

var (
	oneForwarded = span{1, "forward forwarded"}
	oneDelivered = span{1, "forward delivered"}
	oneHit       = span{1, "reply hit"}
)

// captureVerdicts follow from the packets' bytes and the specifications.
var captureVerdicts = map[string][]span{
	"ethernet.pcap": {
		{5, "host not_ndn"},
		{1, "host malformed"}, // NDNLP version 1, whose outer type is 80
		{5, "host not_ndn"},
	},
	"ipv4-tcp-segmented.pcap": {{8, "host not_ndn"}},
	"ipv4-udp-fragmented.pcap": {
		{2, "host malformed"}, // Selectors of format 0.2: type 9 is critical
		oneForwarded,
		// The Data's name is longer than the Interest's, which has no CanBePrefix.
		{3, "host fragment"}, {1, "host unsolicited"},
		{1, "host malformed"},
	},
	"linux-sll-udp4.pcap": {oneForwarded, oneDelivered},
	"ndnd-udp4-ping-putcat.pcap": slices.Concat(
		slices.Repeat([]span{oneForwarded, oneDelivered}, 4), // three pings, and metadata by prefix
		[]span{oneForwarded, {5, "hold reassembling"}, oneDelivered, {12, "forward forwarded"}},
		slices.Repeat([]span{{5, "hold reassembling"}, oneDelivered}, 11),
		[]span{{2, "hold reassembling"}, oneDelivered}, // the last segment is short
	),
	"ndnlpv2.pcap": {
		{1, "host malformed"}, // unknown fields that may not be ignored
		{1, "host malformed"}, // fields out of order
		{2, "host fragment"},  // of an Interest
		{5, "host nack"},
		oneForwarded,
		{1, "host unsolicited"},  // with a TxSequence
		{1, "host link_control"}, // Acks alone
	},
	"ndnts-to-ndnd.pcap": {oneForwarded, oneDelivered},
	"packet03.pcap": {
		{1, "host unsupported"}, // a forwarding hint and parameters
		{1, "host malformed"},   // a parameters digest of one byte
		{1, "host unsolicited"},
	},
}

func TestReplaySharedCaptures(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	dir := testenv.Data(t, "captures")
	files, err := os.ReadDir(dir)
	must(t, err)
	if len(files) != len(captureVerdicts) {
		t.Errorf("%d captures, and verdicts for %d", len(files), len(captureVerdicts))
	}
	for name, want := range captureVerdicts {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			decode[replayed](t, utilcache(t, "replay", "--json", filepath.Join(dir, name))).expect(t, want...)
		})
	}
}

// station is a host in a made-up capture: 192.0.2.N at 02:00:00:00:00:N.
type station byte

// to returns a frame from s to another station, over UDP or straight on Ethernet.
func (s station) to(t *testing.T, other station, udp bool, packet []byte) pktgen.Captured {
	t.Helper()
	ethernet := &layers.Ethernet{SrcMAC: []byte{2, 0, 0, 0, 0, byte(s)}, DstMAC: []byte{2, 0, 0, 0, 0, byte(other)}, EthernetType: ndn.EtherType}
	stack := []gopacket.SerializableLayer{ethernet}
	if udp {
		ethernet.EthernetType = layers.EthernetTypeIPv4
		ip := &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: net.IP{192, 0, 2, byte(s)}, DstIP: net.IP{192, 0, 2, byte(other)}}
		datagram := &layers.UDP{SrcPort: ndn.UDPPort, DstPort: ndn.UDPPort}
		must(t, datagram.SetNetworkLayerForChecksum(ip))
		stack = append(stack, ip, datagram)
	}
	buf := gopacket.NewSerializeBuffer()
	must(t, gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, append(stack, gopacket.Payload(packet))...))
	return pktgen.Captured{Time: time.Unix(1, 0), Frame: buf.Bytes()}
}

// replayName would clear a terminal if it were printed raw.
var replayName = ndn.MustParseName("/video/%1B%5B2J%0A")

func replayInterest(token byte) []byte {
	interest := ndn.Interest{Name: replayName, MustBeFresh: true, Nonce: ndn.Some(uint32(token)), Lifetime: ndn.Some(time.Minute)}
	return (&ndn.Link{PitToken: []byte{token}}).Append(nil, interest.Append(nil))
}

func replayData(size int, freshness time.Duration) []byte {
	return (&ndn.Data{Name: replayName, Freshness: freshness, Content: bytes.Repeat([]byte{7}, size)}).Append(nil)
}

func writePcapng(t *testing.T, link layers.LinkType, cut int, packets ...pktgen.Captured) string {
	t.Helper()
	var file bytes.Buffer
	w, err := pcapgo.NewNgWriter(&file, link)
	must(t, err)
	for _, p := range packets {
		must(t, w.WritePacket(gopacket.CaptureInfo{Timestamp: p.Time, CaptureLength: len(p.Frame), Length: len(p.Frame) + p.Missing}, p.Frame))
	}
	must(t, w.Flush())
	path := filepath.Join(t.TempDir(), "in.pcapng")
	must(t, os.WriteFile(path, file.Bytes()[:file.Len()-cut], 0o644))
	return path
}

// describeSent says of each frame in a capture whom it is for and what it holds.
func describeSent(t *testing.T, path string, data []byte) (sent []string) {
	t.Helper()
	file, err := os.Open(path)
	must(t, err)
	defer file.Close()
	r, err := pcapgo.NewReader(file)
	must(t, err)
	for {
		frame, _, err := r.ReadPacketData()
		if errors.Is(err, io.EOF) {
			slices.Sort(sent)
			return sent
		}
		must(t, err)
		got := new(capture.Dissector).Add(frame).Packets
		if len(got) != 1 || got[0].Kind == ndn.KindData && !bytes.Equal(got[0].Payload, data) {
			t.Fatalf("the node sent %x", frame)
		}
		p := got[0]
		sent = append(sent, fmt.Sprintf("%s to %d, token %x, ULC %d", p.Kind, frame[5], p.Link.PitToken, p.Link.ULC.Value))
	}
}

func TestReplayForwardsStoresAndHits(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	for _, c := range []struct {
		udp  bool
		size int
	}{{false, 1000}, {true, 3000}, {false, 8000}, {true, 8000}} {
		data := replayData(c.size, time.Minute)
		in := writePcapng(t, layers.LinkTypeEthernet, 0,
			station(1).to(t, 9, c.udp, replayInterest(1)),
			station(2).to(t, 9, c.udp, replayInterest(2)),
			station(9).to(t, 2, c.udp, data),
			station(9).to(t, 1, c.udp, data),
			station(3).to(t, 9, c.udp, replayInterest(3)))
		out := filepath.Join(t.TempDir(), "out.pcap")
		r := decode[replayed](t, utilcache(t, "replay", "--json", "-w", out, in))
		r.expect(t, oneForwarded, span{1, "hold aggregated"}, oneDelivered, span{1, "host unsolicited"}, oneHit)
		expectPrivate(t, out)
		want := []string{"data to 1, token 01, ULC 1", "data to 2, token 02, ULC 1", "data to 3, token 03, ULC 0", "interest to 9, token , ULC 0"}
		if got := describeSent(t, out, data); !slices.Equal(got, want) || r.Packets[2].Sent != 2 {
			t.Errorf("%+v: sent %q, want %q; %+v", c, got, want, r.Packets[2])
		}
	}
}

func TestReplayWithConfig(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	config, out := filepath.Join(t.TempDir(), "node.yaml"), filepath.Join(t.TempDir(), "out.pcap")
	must(t, os.WriteFile(config, []byte(`faces:
  - {name: lan, interface: absent0, remote: "ether://[02:00:00:00:00:01]"}
  - {name: wan, interface: absent1, remote: "udp4://192.0.2.9", cost: 100}
  - {name: group0, interface: absent2}
  - {name: group1, interface: absent3}
routes:
  - {prefix: /video, face: wan}
`), 0o644))
	data := replayData(100, time.Minute)
	in := writePcapng(t, layers.LinkTypeEthernet, 0,
		station(1).to(t, 5, false, replayInterest(1)),
		station(9).to(t, 5, true, data),
		station(2).to(t, 5, true, replayInterest(2)),
		station(1).to(t, 5, false, replayInterest(3)))
	r := decode[replayed](t, utilcache(t, "replay", "--json", "-c", config, "-w", out, in))
	r.expect(t, oneForwarded, oneDelivered, span{1, "host no_face"}, oneHit)
	want := []string{"data to 1, token 01, ULC 100", "data to 1, token 03, ULC 0", "interest to 9, token , ULC 0"}
	if got := describeSent(t, out, data); !slices.Equal(got, want) || r.Packets[1].Face != "wan" {
		t.Errorf("sent %q, want %q; %+v", got, want, r.Packets[1])
	}
}

// replayThrough replays packets through a node that has station 1 on Ethernet,
// station 9 over UDP, a route for /video to station 9, and the settings.
func replayThrough(t *testing.T, settings, lanSettings string, packets ...pktgen.Captured) replayed {
	t.Helper()
	testenv.Root(t)
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "plan.yaml"), fmt.Appendf(nil, "version: 1\nnodes: [{id: edge, capacity: 3, contents: [%s]}]", replayName), 0o644))
	must(t, os.WriteFile(filepath.Join(dir, "node.yaml"), []byte(`faces:
  - {name: lan, interface: absent0, remote: "ether://[02:00:00:00:00:01]", `+lanSettings+`}
  - {name: wan, interface: absent1, remote: "udp4://192.0.2.9"}
routes: [{prefix: /video, face: wan}]
`+settings), 0o644))
	return decode[replayed](t, utilcache(t, "replay", "--json", "-c", filepath.Join(dir, "node.yaml"), writePcapng(t, layers.LinkTypeEthernet, 0, packets...)))
}

// fetchThenAsk is station 1 fetching from station 9, and then a station asking for the same.
func fetchThenAsk(t *testing.T, asker station) []pktgen.Captured {
	return []pktgen.Captured{
		station(1).to(t, 5, false, replayInterest(1)),
		station(9).to(t, 5, true, replayData(100, time.Minute)),
		asker.to(t, 5, false, replayInterest(2)),
	}
}

func TestReplayKeepsCostEstimates(t *testing.T) {
	t.Parallel()
	r := replayThrough(t, "cache: {policy: u-lru}", "", fetchThenAsk(t, 1)...)
	r.expect(t, oneForwarded, oneDelivered, oneHit)
	if data, hit := r.Packets[1], r.Packets[2]; data.ULC != 1 || data.MeanCost != 0 || !data.Effective || hit.ULC != 1 || hit.MeanCost != 1 || !hit.Effective {
		t.Errorf("got %+v", r.Packets)
	}
}

func TestReplayFollowsAStaticPlan(t *testing.T) {
	t.Parallel()
	for settings, want := range map[string]struct {
		capacity int
		again    span
	}{
		"name: edge\ncache: {policy: static, plan: plan.yaml}":             {3, oneHit},
		"cache: {policy: static, contents: [" + replayName.String() + "]}": {1, oneHit},
		"cache: {policy: static, contents: [/video/a, /video/b]}":          {2, oneForwarded},
	} {
		r := replayThrough(t, settings, "", fetchThenAsk(t, 1)...)
		r.expect(t, oneForwarded, oneDelivered, want.again)
		if r.Capacity != want.capacity {
			t.Errorf("%s: the capacity is %d, want %d", settings, r.Capacity, want.capacity)
		}
	}
}

func TestReplayBesideAForwarderHasOpenFaces(t *testing.T) {
	t.Parallel()
	r := replayThrough(t, "forwarder: yes", "", fetchThenAsk(t, 2)...)
	r.expect(t, oneForwarded, oneDelivered, span{1, "host no_route"})
	if r.Capacity != 16384 || r.Packets[2].Face != "any@absent0" || !slices.Equal(r.Faces, []string{"lan", "wan", "any@absent0", "any@absent1"}) {
		t.Errorf("the node is not a front cache too: %+v", r)
	}
}

func TestReplayKeepsAFacesXmitMode(t *testing.T) {
	t.Parallel()
	for settings, hook := range map[string]string{"": "xdp", "xdp_reach: none": "tc"} {
		r := replayThrough(t, "", settings, fetchThenAsk(t, 1)...)
		r.expect(t, oneForwarded, oneDelivered, oneHit)
		if hit := r.Packets[2]; hit.Hook != hook || hit.Sent != 1 {
			t.Errorf("%q: got %+v, want a reply from %s", settings, hit, hook)
		}
	}
}

func TestReplayNacksAsTheNodeWould(t *testing.T) {
	t.Parallel()
	unrouted := (&ndn.Interest{Name: ndn.MustParseName("/other"), Nonce: ndn.Some(uint32(1))}).Append(nil)
	for forwarder, want := range map[string][2]int{"auto": {1, 0}, "yes": {0, 0}, "no": {1, 1}} {
		r := replayThrough(t, "forwarder: "+forwarder, "", station(1).to(t, 5, false, unrouted), station(9).to(t, 5, true, unrouted))
		if got := [2]int{r.Packets[0].Sent, r.Packets[1].Sent}; got != want {
			t.Errorf("forwarder %s: %v Nacks over Ethernet and UDP, want %v: %+v", forwarder, got, want, r.Packets)
		}
	}
}

func TestReplayInRealTimeLetsDataGoStale(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	late := station(1).to(t, 9, true, replayInterest(2))
	late.Time = late.Time.Add(500 * time.Millisecond)
	in := writePcapng(t, layers.LinkTypeEthernet, 0,
		station(1).to(t, 9, true, replayInterest(1)), station(9).to(t, 1, true, replayData(10, 200*time.Millisecond)), late)
	decode[replayed](t, utilcache(t, "replay", "--json", "--realtime", in)).expect(t, oneForwarded, oneDelivered, oneForwarded)
}

func TestReplayTableEscapesNames(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	r := utilcache(t, "replay", writePcapng(t, layers.LinkTypeEthernet, 0, station(1).to(t, 9, true, replayInterest(1))))
	for _, want := range []string{"/ → udp4://192.0.2.9:6363", "forwarded  -    -          -        /video/%1B%5B2J%0A\n"} {
		if r.code != 0 || !strings.Contains(r.stdout, want) {
			t.Errorf("want %q: %v", want, r)
		}
	}
}

func TestReplayDamagedCapture(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	whole := station(1).to(t, 9, true, replayInterest(1))
	r := utilcache(t, "replay", "--json", writePcapng(t, layers.LinkTypeEthernet, 5, whole,
		pktgen.Captured{Frame: whole.Frame[:50], Missing: 9}, pktgen.Captured{Frame: whole.Frame[:9]},
		pktgen.Captured{Frame: whole.Frame[:50]}, pktgen.Captured{Frame: etherFrame(ndnGroup, ndnGroup, etherTypeNDN, make([]byte, 20_000))}, whole))
	var report replayed
	const want = "packet 6: the file is truncated"
	if json.Unmarshal([]byte(r.stdout), &report) != nil || r.code != 1 || !strings.Contains(r.stderr, want) || !strings.Contains(report.Error, want) {
		t.Fatal(r)
	}
	report.expect(t, oneForwarded, span{1, "skip cut_by_snap_length"}, span{1, "skip too_short_to_replay"},
		span{1, "host malformed"}, span{1, "skip too_long_to_replay"})
}

// Kernels differ in what they take for a test run. None may end the replay.
func TestReplayGoesOnPastAwkwardSizes(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	small := station(1).to(t, 9, true, replayInterest(1))
	r := decode[replayed](t, utilcache(t, "replay", "--json", writePcapng(t, layers.LinkTypeEthernet, 0,
		pktgen.Captured{Frame: small.Frame[:14]}, station(9).to(t, 1, true, replayData(8000, 0)), small,
		pktgen.Captured{Frame: make([]byte, 20_000)})))
	for i, want := range [][]string{{"not_ndn", "too_short_to_replay"}, {"unsolicited"}, {"forwarded"}, {"not_ndn"}} {
		if len(r.Packets) != 4 || !slices.Contains(want, r.Packets[i].Reason) {
			t.Fatalf("packet %d should be %q: %+v", i+1, want, r.Packets)
		}
	}
}

func TestReplayRefusals(t *testing.T) {
	t.Parallel()
	ppp := writePcapng(t, layers.LinkTypePPP, 0, pktgen.Captured{Frame: make([]byte, 20)})
	for want, args := range map[string][]string{
		"unsupported link type 9 (PPP)": {ppp},
		"not a pcap or pcapng file":     {binary},
		"no such file":                  {ppp + ".absent"},
		"is an input":                   {"-w", ppp, ppp},
	} {
		if r := utilcache(t, append([]string{"replay"}, args...)...); r.code == 0 || r.stdout != "" || !strings.Contains(r.stderr, want) {
			t.Errorf("want %q: %v", want, r)
		}
	}
}
