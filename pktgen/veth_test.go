package pktgen

import (
	"context"
	"errors"
	"math"
	"net"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/headers"
	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/internal/testenv"
	"github.com/utilcache/utilcache/ndn"
)

// patience is a time-out that only real loss reaches, however busy the machine.
const patience = 20 * time.Second

// wire is a veth pair between two namespaces.
type wire struct{ near, far *netlab.Interface }

func newWire(tb testing.TB) wire {
	tb.Helper()
	end := func(addr string) netlab.End {
		return netlab.End{Namespace: testenv.Namespace(tb), Name: "eth0", Addrs: []netip.Prefix{netip.MustParsePrefix(addr)}}
	}
	near, far, err := netlab.Veth(end("192.0.2.1/24"), end("192.0.2.2/24"), 0)
	if err != nil {
		tb.Fatal(err)
	}
	return wire{near, far}
}

func addIPv6(tb testing.TB, iface *netlab.Interface, cidr string) {
	tb.Helper()
	err := iface.Namespace.Do(func() error {
		addr, err := netlink.ParseAddr(cidr)
		if err != nil {
			return err
		}
		addr.Flags = unix.IFA_F_NODAD
		return errors.Join(
			os.WriteFile("/proc/sys/net/ipv6/conf/eth0/disable_ipv6", []byte("0"), 0),
			netlink.AddrAdd(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: iface.Index}}, addr))
	})
	if err != nil {
		testenv.Missing(tb, "IPv6: %v", err)
	}
}

func openIn(tb testing.TB, iface *netlab.Interface, open func() (Port, error)) (port Port) {
	tb.Helper()
	if err := iface.Namespace.Do(func() (err error) { port, err = open(); return err }); err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { port.Close() })
	return port
}

func ethernetIn(tb testing.TB, iface *netlab.Interface, remote net.HardwareAddr) Port {
	return openIn(tb, iface, func() (Port, error) { return OpenEthernet(iface.Name, remote) })
}

func (w wire) udp(tb testing.TB, far string) (consumer, producer Port) {
	end := netip.MustParseAddrPort(far)
	return openIn(tb, w.near, func() (Port, error) { return OpenUDP(netip.AddrPort{}, end) }),
		openIn(tb, w.far, func() (Port, error) { return OpenUDP(end, netip.AddrPort{}) })
}

var testFaces = map[string]func(testing.TB, wire) (consumer, producer Port){
	"ethernet": func(tb testing.TB, w wire) (Port, Port) {
		return ethernetIn(tb, w.near, w.far.MAC), ethernetIn(tb, w.far, nil)
	},
	"multicast": func(tb testing.TB, w wire) (Port, Port) {
		return ethernetIn(tb, w.near, nil), ethernetIn(tb, w.far, nil)
	},
	"udp4": func(tb testing.TB, w wire) (Port, Port) { return w.udp(tb, "192.0.2.2:6363") },
	"udp6": func(tb testing.TB, w wire) (Port, Port) {
		addIPv6(tb, w.near, "2001:db8::1/64")
		addIPv6(tb, w.far, "2001:db8::2/64")
		return w.udp(tb, "[2001:db8::2]:6363")
	},
}

func serve(tb testing.TB, port Port, config ProducerConfig) *Producer {
	tb.Helper()
	producer, err := NewProducer(config)
	if err != nil {
		tb.Fatal(err)
	}
	done := make(chan error, 1)
	go func() { done <- producer.Run(tb.Context(), port) }()
	tb.Cleanup(func() {
		if err := <-done; err != nil {
			tb.Error(err)
		}
	})
	return producer
}

func TestOverVeth(t *testing.T) {
	const count = 30000
	for name, open := range testFaces {
		t.Run(name, func(t *testing.T) {
			near, far := open(t, newWire(t))
			producer := serve(t, far, ProducerConfig{Prefix: testPrefix, Size: 1400, ULCType: 944, ULC: func(ndn.Name) uint32 { return 7 }})
			config := ConsumerConfig{Workload: zipfWorkload(t, 1000, 0.8), Count: count, PitToken: 8, ULCType: 944, Timeout: patience}
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			got, err := Consume(t.Context(), near, config)
			runtime.ReadMemStats(&after)
			want := ConsumerStats{Sent: count, Satisfied: count, Data: count, Bytes: 1400 * count, ULC: 7 * count, Upstream: count, Sending: got.Sending, Elapsed: got.Elapsed, RTT: got.RTT}
			if err != nil || got != want || producer.Stats() != (ProducerStats{Served: count, Bytes: want.Bytes}) {
				t.Errorf("%v\nconsumer %+v\nproducer %+v", err, got, producer.Stats())
			}
			// Buffers grow at first, a few times for each slot of a batch.
			if allocs := after.Mallocs - before.Mallocs; allocs > 20*BatchSize {
				t.Errorf("%d allocations for %d requests", allocs, count)
			}
		})
	}
}

func TestLargeData(t *testing.T) {
	const count, size = 3000, 8000
	for name, open := range testFaces {
		t.Run(name, func(t *testing.T) {
			near, far := open(t, newWire(t))
			serve(t, far, ProducerConfig{Size: size, ULC: func(ndn.Name) uint32 { return 7 }})
			config := ConsumerConfig{Workload: Sequential(testPrefix, 0), Count: count, Window: 4, PitToken: 32, Timeout: patience}
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			got, err := Consume(t.Context(), near, config)
			runtime.ReadMemStats(&after)
			want := ConsumerStats{Sent: count, Satisfied: count, Data: count, Bytes: size * count, ULC: 7 * count, Upstream: count, Sending: got.Sending, Elapsed: got.Elapsed, RTT: got.RTT}
			if allocs := after.Mallocs - before.Mallocs; err != nil || got != want || allocs > count/5 {
				t.Errorf("%+v with %d allocations, %v", got, allocs, err)
			}
		})
	}
}

func TestClosedUDPPortIsLoss(t *testing.T) {
	near, far := testFaces["udp4"](t, newWire(t))
	far.Close()
	got, err := Consume(t.Context(), near, ConsumerConfig{Workload: Sequential(testPrefix, 0), Count: 200, Timeout: 10 * time.Millisecond})
	if err != nil || got.Lost != 200 {
		t.Errorf("%+v, %v", got, err)
	}
}

func TestProducerCountsWhatItLeaves(t *testing.T) {
	near, far := testFaces["ethernet"](t, newWire(t))
	interest := func(uri string) []byte { return (&ndn.Interest{Name: ndn.MustParseName(uri)}).Append(nil) }
	err := near.Send([]Message{
		{Packet: interest("/p/stranger"), Peer: Peer{MAC: [6]byte{2, 0, 0, 0, 0, 9}}},
		{Packet: interest("/q")},
		{Packet: interest("/p/cut" + strings.Repeat("x", headers.MinFrame))[:headers.MinFrame]}, // padding would fill out a shorter one
		{Packet: interest("/p/" + strings.Repeat("x", 900))},
		{Packet: append(interest("/p/padded"), 0, 0, 0)},
		{Packet: interest("/p/beyond-the-count")},
	})
	if err != nil {
		t.Fatal(err)
	}
	producer, _ := NewProducer(ProducerConfig{Prefix: testPrefix, Size: 8000, Freshness: time.Minute, Count: 1, Duration: patience})
	want := ProducerStats{Served: 1, Bytes: 8000, Ignored: 1, Malformed: 1, Oversized: 1}
	if err := producer.Run(t.Context(), far); err != nil || producer.Stats() != want {
		t.Fatalf("%+v, %v", producer.Stats(), err)
	}
	var reply ndn.Packet
	var fragments ndn.Reassembler[Peer]
	for msgs := make([]Message, 1); reply.Kind != ndn.KindData; {
		if n, err := near.Receive(msgs, patience); n == 0 {
			t.Fatal("no reply: ", err)
		}
		if _, err = reply.Decode(msgs[0].Packet); err == nil {
			_, err = fragments.Add(msgs[0].Peer, &reply)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	if reply.Name().String() != "/p/padded" || reply.Data.Freshness != time.Minute {
		t.Errorf("%v fresh for %v", reply.Name(), reply.Data.Freshness)
	}

	producer, _ = NewProducer(ProducerConfig{Size: 8790, Duration: time.Second})
	if err := producer.Run(t.Context(), far); err == nil || !strings.Contains(err.Error(), "NDN allows 8800") {
		t.Errorf("content past the largest packet: %v", err)
	}
}

func TestUDPNeedsOneHost(t *testing.T) {
	var none netip.AddrPort
	// An empty namespace: were a check to fail, there is still nowhere to send.
	_ = testenv.Namespace(t).Do(func() error {
		for _, text := range []string{"0.0.0.0:6363", "[::]:6363", "224.0.23.170:56363", "255.255.255.255:6363", "127.0.0.1:0"} {
			if _, err := OpenUDP(none, netip.MustParseAddrPort(text)); err == nil || !strings.Contains(err.Error(), "one host") {
				t.Errorf("%s: %v", text, err)
			}
		}
		if _, err := OpenUDP(none, none); err == nil {
			t.Error("a port with no address opened")
		}
		return nil
	})
}

// BenchmarkZipfAgainstFixedFrame alternates a flood of Zipf Interests with one
// fixed frame from the same socket, and reports medians. Nothing listens at the
// far end, which makes the fixed frame as cheap as it can be.
func BenchmarkZipfAgainstFixedFrame(b *testing.B) {
	const burst = 1 << 16
	w := newWire(b)
	port := ethernetIn(b, w.near, w.far.MAC)
	config := ConsumerConfig{Workload: zipfWorkload(b, 100000, 0.8), Count: burst, Rate: math.Inf(1), Timeout: 20 * time.Millisecond}
	fixed := make([]Message, BatchSize)
	for i := range fixed {
		fixed[i].Packet = (&ndn.Interest{Name: testPrefix, Nonce: ndn.Some[uint32](1)}).Append(nil)
	}
	var rates, ratios []float64
	for b.Loop() {
		stats, err := Consume(context.Background(), port, config)
		start := time.Now()
		for i := 0; i < burst && err == nil; i += BatchSize {
			err = port.Send(fixed)
		}
		if err != nil {
			b.Fatal(err)
		}
		ratios = append(ratios, time.Since(start).Seconds()/stats.Elapsed.Seconds())
		rates = append(rates, burst/stats.Elapsed.Seconds())
	}
	slices.Sort(rates)
	slices.Sort(ratios)
	b.ReportMetric(rates[b.N/2], "Interests/s")
	b.ReportMetric(ratios[b.N/2], "ratio")
}

// BenchmarkWindow is the rate of checked 1 KB replies from a producer.
func BenchmarkWindow(b *testing.B) {
	for _, face := range []string{"ethernet", "udp4"} {
		b.Run(face, func(b *testing.B) {
			near, far := testFaces[face](b, newWire(b))
			serve(b, far, ProducerConfig{Size: 1024})
			stats, err := Consume(b.Context(), near, ConsumerConfig{Workload: Sequential(testPrefix, 0), Count: uint64(b.N), Window: 256})
			if err != nil || stats.Satisfied != uint64(b.N) {
				b.Fatalf("%+v, %v", stats, err)
			}
			b.ReportMetric(float64(b.N)/stats.Elapsed.Seconds(), "Data/s")
		})
	}
}
