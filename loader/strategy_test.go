package loader

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/utilcache/utilcache/ndn"
)

// sentAll checks frames in any order.
func (r *testNode) sentAll(got [][]byte, want ...[]byte) {
	r.t.Helper()
	got = slices.DeleteFunc(got, func(frame []byte) bool { return frame == nil })
	for i := range got {
		got[i] = r.undivided(got[i])
	}
	slices.SortFunc(got, bytes.Compare)
	slices.SortFunc(want, bytes.Compare)
	if !slices.EqualFunc(got, want, bytes.Equal) {
		r.t.Fatalf("sent\n%x\nwant\n%x", got, want)
	}
}

// goesTo sends a new Interest, and checks which face it leaves by.
func (r *testNode) goesTo(from int, name string, to int) (ask []byte) {
	r.t.Helper()
	ask = interest(name)
	r.sent(r.expect(from, withToken(fmt.Sprint(to), ask), ReasonForwarded), to, ask)
	return ask
}

func TestARetransmissionTriesTheNextHop(t *testing.T) {
	t.Parallel()
	eachHook(t, func(t *testing.T, _ string, xmit func(*Config)) {
		r := newTestNode(t, xmit, noForwarder, severalHops)
		sent := r.tap()
		for _, answering := range []int{far, six, lan2} {
			name := fmt.Sprint("/many/", answering)
			for _, hop := range []int{far, six, lan2, far, six} {
				r.wait(time.Second / 2)
				r.goesTo(lan, name, hop)
				r.expect(lan, withToken("last", interest(name)), ReasonAggregated) // too soon
			}
			answer := data(name, 9)
			r.expect(wan, answer, ReasonUnsolicited)
			last := r.expect(answering, answer, ReasonDelivered).Frame
			r.sentAll(append(sent(), last), r.to(lan, stamped("last", r.faces[answering].Cost, answer)))
			for _, hop := range []int{far, six, lan2} {
				r.expect(hop, answer, ReasonUnsolicited)
			}
		}
	})
}

func TestRetransmissionsTakeARecordForEachHopAndNoMore(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, noForwarder, severalHops, func(c *Config) { c.Pending = 7 })
	for i := range 60 {
		r.goesTo(lan, "/many/a", []int{far, six, lan2}[i%3])
		r.wait(time.Second / 2)
	}
}

func TestANackWaitsForTheOtherHops(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, noForwarder, severalHops)
	sent := r.tap()
	for _, name := range []string{"/many/nacked-twice", "/many/data"} {
		first := r.goesTo(lan, name, far)
		r.wait(time.Second)
		second := r.goesTo(lan, name, six)
		r.expect(far, nack("", ndn.NackCongestion, first), ReasonAggregated)
		back, want, reason := nack("", ndn.NackNoRoute, second), nack(fmt.Sprint(six), ndn.NackCongestion, second), ReasonNackDelivered
		if name == "/many/data" {
			back, want, reason = data(name, 9), stamped(fmt.Sprint(six), 6, data(name, 9)), ReasonDelivered
		}
		last := r.expect(six, back, reason).Frame
		r.sentAll(append(sent(), last), r.to(lan, want))
	}
}

func TestMulticastReachesEveryOtherHopOnce(t *testing.T) {
	t.Parallel()
	members := []int{far, six, lan2, app}
	eachHook(t, func(t *testing.T, _ string, xmit func(*Config)) {
		r := newTestNode(t, xmit, noForwarder, func(c *Config) {
			for _, member := range members {
				c.Routes = append(c.Routes, Route{Prefix: ndn.MustParseName("/sync"), Face: member, Multicast: true})
			}
			c.Routes = append(c.Routes, Route{Prefix: ndn.MustParseName("/alone"), Face: far, Multicast: true})
		})
		sent := r.tap()
		reaches := func(from int, ask []byte) {
			t.Helper()
			var want [][]byte
			for _, member := range members {
				if member != from {
					want = append(want, r.to(member, ask))
				}
			}
			last := r.expect(from, ask, ReasonForwarded).Frame
			r.sentAll(append(sent(), last), want...)
		}
		for _, member := range members {
			reaches(member, interest(fmt.Sprint("/sync/state-of-the-group/by-the-member/", member), withParameters))
		}
		const name = "/sync/a-name-that-needs-no-padding"
		ask, answer := interest(name), data(name, 9)
		reaches(six, ask)
		r.expect(six, interest(name), ReasonAggregated)
		r.expect(app, ask, ReasonLoop)
		r.wait(time.Second)
		ask = interest(name)
		reaches(six, ask)
		later := interest(name)
		r.wait(time.Second)
		reaches(far, later)
		for _, member := range members {
			r.expect(member, nack("", ndn.NackNoRoute, later), ReasonNack)
		}
		last := r.expect(far, answer, ReasonDelivered).Frame
		r.sentAll(append(sent(), last), r.to(six, stamped("", 7, answer)))
		r.expect(app, answer, ReasonUnsolicited)
		if r.expect(far, interest("/alone/a"), ReasonNoRoute).Frame != nil {
			t.Error("multicast sent a Nack")
		}
	})
}

// unreachable is the ICMP error that a face's frame draws.
func (r *testNode) unreachable(face int, code uint8) []byte {
	f, quote := r.faces[face], r.to(face, interest("/a"))[ethHeader:]
	from, to := f.Remote.Addr().AsSlice(), f.Local.Addr().AsSlice()
	stack := []gopacket.SerializableLayer{
		&layers.Ethernet{SrcMAC: f.RemoteMAC, DstMAC: f.LocalMAC, EthernetType: layers.EthernetTypeIPv4},
		&layers.IPv4{Version: 4, Protocol: layers.IPProtocolICMPv4, SrcIP: from, DstIP: to},
		gopacket.Payload(append([]byte{3, code, 0, 0, 0, 0, 0, 0}, quote[:28]...)),
	}
	if f.Remote.Addr().Is6() {
		stack = []gopacket.SerializableLayer{
			&layers.Ethernet{SrcMAC: f.RemoteMAC, DstMAC: f.LocalMAC, EthernetType: layers.EthernetTypeIPv6},
			&layers.IPv6{Version: 6, NextHeader: layers.IPProtocolICMPv6, SrcIP: from, DstIP: to},
			gopacket.Payload(append([]byte{1, code, 0, 0, 0, 0, 0, 0}, quote...)),
		}
	}
	buf := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true}, stack...); err != nil {
		r.t.Fatal(err)
	}
	return buf.Bytes()
}

func TestAHopThatDrawsICMPErrorsIsPassedOverForAWhile(t *testing.T) {
	t.Parallel()
	const port4, needsFragmenting, port6 = 3, 4, 4
	r := newTestNode(t, noForwarder, severalHops)
	r.inject(r.unreachable(far, needsFragmenting))
	r.goesTo(lan, "/many/1", far)
	r.inject(r.unreachable(far, port4))
	r.goesTo(lan, "/many/2", six)
	r.goesTo(lan, "/far/with-no-other-hop", far)
	r.inject(r.unreachable(six, port6))
	r.goesTo(lan, "/many/3/a-name-that-needs-no-padding", lan2)
	r.wait(6 * time.Second)
	r.goesTo(lan, "/many/4", far)
}

func TestLongNamesAreRoutedAndNotStored(t *testing.T) {
	t.Parallel()
	eachHook(t, func(t *testing.T, _ string, xmit func(*Config)) {
		r := newTestNode(t, xmit, noForwarder, func(c *Config) { c.Faces[lan].MTU, c.Faces[wan].MTU = 9000, 9000 })
		for _, length := range []int{513, 700, 1024, 1025, 2014, 2048} {
			name := "/" + strings.Repeat("n", length-4)
			for _, at := range []int{9, 500, length - 5} {
				other := name[:at] + "x" + name[at+1:]
				r.goesTo(lan, name, wan)
				r.expect(wan, data(other, 9), ReasonUnsolicited)
				r.sent(r.expect(wan, data(name, 9), ReasonDelivered), lan, stamped(fmt.Sprint(wan), 100, data(name, 9)))
			}
			longer := data(name+name[:500], 9)
			r.expect(lan, interest(name, canBePrefix), ReasonForwarded)
			r.sent(r.expect(wan, longer, ReasonDelivered), lan, stamped("", 100, longer))
			if answer := data(name, 9); length <= 2014 {
				r.expect(lan, interest(name, digestOfData(answer)), ReasonForwarded)
				r.expect(wan, tampered(answer), ReasonUnsolicited)
				r.expect(wan, answer, ReasonDelivered)
			}
		}
		r.expect(lan, interest("/"+strings.Repeat("n", 2045)), ReasonOversized)
	})
}

func TestACertificateIsFoundByItsKeysName(t *testing.T) {
	t.Parallel()
	eachHook(t, func(t *testing.T, _ string, xmit func(*Config)) {
		r := newTestNode(t, xmit)
		const name = "/a/KEY/k1/ca/v=1"
		certificate := data(name, 300, freshFor(time.Minute), func(d *ndn.Data) { d.ContentType = 2 })
		r.fetch(name, certificate)
		r.sent(r.expect(app, interest("/a/KEY/k1", canBePrefix, mustBeFresh), ReasonHit), app, stamped("", 0, certificate))
		r.expect(app, interest(name), ReasonHit)
		r.expect(app, interest("/a/KEY/k1"), ReasonForwarded)
		r.expect(app, interest("/a/KEY/k2", canBePrefix), ReasonForwarded)
	})
}
