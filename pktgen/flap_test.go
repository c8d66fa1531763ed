package pktgen

import (
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/utilcache/utilcache/internal/netlab"
)

func change(t *testing.T, iface *netlab.Interface, how func(*netlink.Handle, netlink.Link) error) {
	t.Helper()
	if err := how(iface.Namespace.Netlink(), &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: iface.Index}}); err != nil {
		t.Fatal(err)
	}
}

func TestBothEndsOutliveAFlap(t *testing.T) {
	overXDP := func(tb testing.TB, iface *netlab.Interface) Port {
		return openIn(tb, iface, func() (Port, error) {
			ports, _, err := OpenXDP(XDPConfig{Interface: iface.Name})
			if err != nil {
				return nil, err
			}
			return ports[0], nil
		})
	}
	for name, open := range map[string]func(testing.TB, wire) (consumer, producer Port){
		"ethernet": testFaces["ethernet"],
		"udp4":     testFaces["udp4"],
		"xdp":      func(tb testing.TB, w wire) (Port, Port) { return overXDP(tb, w.near), overXDP(tb, w.far) },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWire(t)
			near, far := open(t, w)
			serve(t, far, ProducerConfig{Size: 100})
			change(t, w.near, (*netlink.Handle).LinkSetDown)
			change(t, w.far, (*netlink.Handle).LinkSetDown)
			const count = 2 * txFrames
			config := ConsumerConfig{Workload: Sequential(testPrefix, 0), Count: count, Window: count, Timeout: 20 * time.Millisecond}
			if got, err := Consume(t.Context(), near, config); err != nil || got.Lost != count {
				t.Fatalf("while down: %+v, %v", got, err)
			}
			change(t, w.near, (*netlink.Handle).LinkSetUp)
			change(t, w.far, (*netlink.Handle).LinkSetUp)
			config.Count = 10
			for start := time.Now(); ; {
				if got, err := Consume(t.Context(), near, config); err != nil || time.Since(start) > patience {
					t.Fatalf("once up: %+v, %v", got, err)
				} else if got.Satisfied == config.Count {
					break
				}
			}
		})
	}
}

func TestARemovedInterfaceEndsAProducer(t *testing.T) {
	w := newWire(t)
	port := ethernetIn(t, w.far, nil)
	change(t, w.far, (*netlink.Handle).LinkDel)
	producer, _ := NewProducer(ProducerConfig{Duration: patience})
	if err := producer.Run(t.Context(), port); err == nil || !strings.Contains(err.Error(), "was removed") {
		t.Error(err)
	}
}
