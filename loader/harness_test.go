package loader

import (
	"errors"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/utilcache/utilcache/internal/base/thread"
	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/testenv"
	"github.com/utilcache/utilcache/ndn"
)

// The faces of a testNode.
const (
	lan  = iota // Ethernet
	app         // UDP
	wan         // Ethernet, cost 100; the default route
	far         // UDP, cost 7; the route for /far
	lan2        // Ethernet
	six         // UDP over IPv6; the route for /six
)

// testNode is a node under test runs, in a namespace where its clones do no harm.
type testNode struct {
	*Node
	t     testing.TB
	ns    *netlab.Namespace
	faces []Face
	front bool
	// lastFragments are those that left as the frame itself, which a test run does not send. Only a tap keeps them.
	lastFragments *[][]byte
}

func testFace(i int, udp bool, cost uint32) Face {
	f := Face{
		Ifindex: 1, MTU: 1500, Cost: cost, XDP: XmitTX,
		LocalMAC:  net.HardwareAddr{2, 0, 0, 0, 0xff, 0xff},
		RemoteMAC: net.HardwareAddr{2, 0, 0, 0, 0, byte(i)},
	}
	if udp {
		f.Local = netip.MustParseAddrPort("192.0.2.254:6363")
		f.Remote = netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, byte(i)}), 7000)
	}
	return f
}

func udp6Face() Face {
	f := testFace(six, false, 6)
	f.Local, f.Remote = netip.MustParseAddrPort("[2001:db8::1]:6363"), netip.MustParseAddrPort("[2001:db8::6]:7000")
	return f
}

func newTestNode(t testing.TB, changes ...func(*Config)) *testNode {
	t.Helper()
	c := Config{
		Policy: "lce-lru", Capacity: 4096, Pending: 4096, Forwarder: ForwarderPresent,
		Seed: 1, // with a key of its own, each run would have other names share a tag or a timestamp
		// Time passes only by wait.
		testClock: true,
		Faces: []Face{
			testFace(lan, false, 1), testFace(app, true, 1), testFace(wan, false, 100),
			testFace(far, true, 7), testFace(lan2, false, 1), udp6Face(),
		},
		Routes: []Route{{Prefix: nil, Face: wan}, {Prefix: ndn.MustParseName("/far"), Face: far}, {Prefix: ndn.MustParseName("/six"), Face: six}},
	}
	for _, change := range changes {
		change(&c)
	}
	ns := testenv.Namespace(t)
	n, err := loadOrReuse(t, c)
	if refusal := new(ebpf.VerifierError); errors.As(err, &refusal) {
		t.Fatalf("%-14v", refusal)
	} else if err != nil {
		t.Fatal(err)
	}
	r := &testNode{n, t, ns, c.Faces, c.IsFront(), nil}
	r.wait(time.Hour) // to the datapath, the time 0 is never
	return r
}

// wait moves the node's clock on, by whole ticks.
func (r *testNode) wait(d time.Duration) {
	r.t.Helper()
	var now uint64
	hz, err := kernelHZ()
	err = errors.Join(err, r.maps[datapath.MapRuntimeSettings].Lookup(datapath.SETTING_CLOCK, &now))
	if err == nil {
		err = r.maps.Set(datapath.SETTING_CLOCK, now+uint64(d/jiffy(hz)))
	}
	if err != nil {
		r.t.Fatal(err)
	}
}

// onCPU keeps packets to one CPU's state.
func (r *testNode) onCPU(cpu int, send func()) {
	r.t.Helper()
	if err := thread.OnCPU(cpu, func() error { send(); return nil }); err != nil {
		r.t.Fatal(err)
	}
}

// eachHook runs a test with XDP able to send, and with everything left to TC.
func eachHook(t *testing.T, test func(t *testing.T, hook string, xmit func(*Config))) {
	for hook, xmit := range map[string]XDPXmit{"xdp": XmitTX, "tc": XmitNone} {
		t.Run(hook, func(t *testing.T) {
			test(t, hook, func(c *Config) {
				for i := range c.Faces {
					c.Faces[i].XDP = xmit
				}
			})
		})
	}
}

// frameBetween builds a frame with gopacket, which knows nothing of the datapath's headers.
func frameBetween(from, to net.HardwareAddr, source, destination netip.AddrPort, payload []byte) []byte {
	eth := &layers.Ethernet{SrcMAC: from, DstMAC: to, EthernetType: ndn.EtherType}
	stack := []gopacket.SerializableLayer{eth}
	if source.IsValid() {
		var ip interface {
			gopacket.SerializableLayer
			gopacket.NetworkLayer
		}
		from, to := source.Addr().AsSlice(), destination.Addr().AsSlice()
		if source.Addr().Is4() {
			eth.EthernetType = layers.EthernetTypeIPv4
			ip = &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, Flags: layers.IPv4DontFragment, SrcIP: from, DstIP: to}
		} else {
			eth.EthernetType = layers.EthernetTypeIPv6
			ip = &layers.IPv6{Version: 6, HopLimit: 64, NextHeader: layers.IPProtocolUDP, SrcIP: from, DstIP: to}
		}
		udp := &layers.UDP{SrcPort: layers.UDPPort(source.Port()), DstPort: layers.UDPPort(destination.Port())}
		_ = udp.SetNetworkLayerForChecksum(ip) // fails only for a layer that is not IP
		stack = append(stack, ip, udp)
	}
	buf := gopacket.NewSerializeBuffer()
	options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	if err := gopacket.SerializeLayers(buf, options, append(stack, gopacket.Payload(payload))...); err != nil {
		panic(err)
	}
	// gopacket leaves a checksum of 0 as it is, where UDP has all ones.
	if udp, ok := stack[len(stack)-1].(*layers.UDP); ok && udp.Checksum == 0 {
		copy(buf.Bytes()[ethHeader+map[bool]int{true: 20, false: 40}[source.Addr().Is4()]+6:], "\xff\xff")
	}
	return buf.Bytes()
}

func (r *testNode) from(face int, payload []byte) []byte {
	f := r.faces[face]
	return frameBetween(f.RemoteMAC, f.LocalMAC, f.Remote, f.Local, payload)
}

func (r *testNode) to(face int, payload []byte) []byte {
	f := r.faces[face]
	return frameBetween(f.LocalMAC, f.RemoteMAC, f.Local, f.Remote, payload)
}

func (r *testNode) inject(frame []byte) (outcome Outcome) {
	r.t.Helper()
	err := r.ns.Do(func() (err error) {
		outcome, err = r.Inject(frame)
		return err
	})
	if err != nil {
		r.t.Fatal(err)
	}
	if r.lastFragments != nil && isFragment(outcome.Frame) {
		*r.lastFragments = append(*r.lastFragments, outcome.Frame)
	}
	return outcome
}

func isFragment(frame []byte) bool {
	decoded := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Lazy)
	payload := frame[min(ethHeader, len(frame)):]
	if udp := decoded.TransportLayer(); udp != nil {
		payload = udp.LayerPayload()
	}
	var p ndn.Packet
	_, err := p.Decode(payload)
	return decoded.Layer(gopacket.LayerTypeFragment) != nil || err == nil && p.Kind == ndn.KindFragment
}

// expect sends a packet by a face, and checks what becomes of it.
func (r *testNode) expect(face int, payload []byte, want Reason) Outcome {
	r.t.Helper()
	outcome := r.inject(r.from(face, payload))
	if outcome.Reason != want {
		r.t.Fatalf("got %v, want %v", outcome.Reason, want)
	}
	return outcome
}

// fetch takes Data through the node, from wan to lan.
func (r *testNode) fetch(name string, data []byte) {
	r.t.Helper()
	r.expect(lan, interest(name), ReasonForwarded)
	if len(data) > 3000 { // more than every kernel's test run takes
		fragments := linkFragments(data, 1400, ndn.Link{})
		for _, fragment := range fragments[:len(fragments)-1] {
			r.inject(r.from(wan, fragment))
		}
		data = fragments[len(fragments)-1]
	}
	r.expect(wan, data, ReasonDelivered)
}

func (r *testNode) counters() Counters {
	r.t.Helper()
	c, err := r.Counters(len(r.faces))
	if err != nil {
		r.t.Fatal(err)
	}
	return c
}

var nonces atomic.Uint32

// interest has a new nonce each time.
func interest(name string, changes ...func(*ndn.Interest)) []byte {
	i := ndn.Interest{Name: ndn.MustParseName(name), Nonce: ndn.Some(nonces.Add(1)), Lifetime: ndn.Some(time.Minute)}
	for _, change := range changes {
		change(&i)
	}
	return i.Append(nil)
}

func data(name string, size int, changes ...func(*ndn.Data)) []byte {
	d := ndn.Data{Name: ndn.MustParseName(name), Content: make([]byte, size)}
	for i := range d.Content {
		d.Content[i] = name[i%len(name)] + byte(i/7)
	}
	for _, change := range changes {
		change(&d)
	}
	return d.Append(nil)
}

func withToken(token string, packet []byte) []byte {
	return (&ndn.Link{PitToken: []byte(token)}).Append(nil, packet)
}

// stamped is Data as the node sends it.
func stamped(token string, ulc uint32, packet []byte) []byte {
	link := ndn.Link{ULC: ndn.Some(ulc)}
	if token != "" {
		link.PitToken = []byte(token)
	}
	return link.Append(nil, packet)
}
