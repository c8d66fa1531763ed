package loader

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/utilcache/utilcache/ndn"
)

func nack(token string, reason ndn.NackReason, interest []byte) []byte {
	link := ndn.Link{Nack: ndn.Some(reason)}
	if token != "" {
		link.PitToken = []byte(token)
	}
	return link.Append(nil, interest)
}

func TestNackReachesEachFaceWithItsOwnInterest(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, noForwarder)
	sent := r.tap()
	unchanged := func(*ndn.Interest) {}
	shorter := func(i *ndn.Interest) { i.Lifetime = ndn.Optional[time.Duration]{} }
	limited := func(i *ndn.Interest) { i.HopLimit = ndn.Some(uint8(9)) }
	for _, length := range []int{3, 60, 66, 75, 235, 480, 700} {
		for i, c := range [][3]func(*ndn.Interest){
			{unchanged, unchanged, unchanged}, {unchanged, shorter, limited}, {shorter, limited, mustBeFresh},
			{withHint(hint("/somewhere")), unchanged, canBePrefix}, {unchanged, withHint(hint("/else")), unchanged},
			{limited, shorter, withParameters},
		} {
			name := fmt.Sprint("/", i, strings.Repeat("n", length))
			first, second := interest(name, c[0], c[2]), interest(name, c[1], c[2])
			upstream := r.expect(lan, withToken("lan", first), ReasonForwarded).Frame[ethHeader:][:len(first)]
			r.expect(app, withToken("app", second), ReasonAggregated)
			r.expect(wan, nack("", ndn.NackCongestion, second), ReasonNack)
			r.expect(far, nack("", ndn.NackCongestion, upstream), ReasonNack)

			last := r.expect(wan, nack("", ndn.NackCongestion, upstream), ReasonNackDelivered).Frame
			r.sentAll(append(sent(), last), r.to(lan, nack("lan", ndn.NackCongestion, first)), r.to(app, nack("app", ndn.NackCongestion, second)))
			r.expect(wan, data(name, 1), ReasonUnsolicited)
		}
	}
}

func TestWhatARouterCannotServeGetsANack(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, func(c *Config) { c.Forwarder, c.Routes, c.Pending = ForwarderAbsent, c.Routes[1:], 7 })
	lastHop := interest("/far/a", func(i *ndn.Interest) { i.HopLimit = ndn.Some(uint8(1)) })
	for reason, ask := range map[Reason][]byte{ReasonNoRoute: interest("/a"), ReasonHopLimit: lastHop, ReasonScope: interest("/localhop/a")} {
		for _, face := range []int{lan, app, six} {
			r.sent(r.expect(face, withToken("t", ask), reason), face, nack("t", ndn.NackNoRoute, ask))
		}
	}
	ask := interest("/nor/a")
	fragments := linkFragments(ask, 12, ndn.Link{PitToken: []byte("t")})
	r.expect(app, fragments[0], ReasonFragment)
	r.sent(r.expect(app, fragments[1], ReasonNoRoute), app, nack("t", ndn.NackNoRoute, ask))
	ask = interest("/far/a")
	r.expect(lan, ask, ReasonForwarded)
	r.sent(r.expect(lan2, ask, ReasonLoop), lan2, nack("", ndn.NackDuplicate, ask))
	if r.expect(lan, ask, ReasonAggregated).Frame != nil || r.expect(lan, interest("/localhost/a"), ReasonScope).Frame != nil {
		t.Error("a copy of an Interest, or one under /localhost, was answered")
	}
	for _, name := range "bcdefg" {
		r.expect(lan, interest("/far/"+string(name)), ReasonForwarded)
	}
	ask = interest("/far/h")
	r.sent(r.expect(lan, ask, ReasonPendingFull), lan, nack("", ndn.NackCongestion, ask))
}

func TestASocketOnThePortIsAForwarder(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, func(c *Config) { c.Forwarder, c.Routes = ForwarderAuto, c.Routes[1:] })
	ask := interest("/a")
	for _, face := range []int{app, six} {
		r.sent(r.expect(face, ask, ReasonNoRoute), face, nack("", ndn.NackNoRoute, ask))
	}
	var socket net.PacketConn
	if err := r.ns.Do(func() (err error) {
		socket, err = net.ListenPacket("udp", ":6363")
		return err
	}); err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	for _, face := range []int{app, six} {
		if r.expect(face, ask, ReasonNoRoute).Frame != nil {
			t.Errorf("face %d got a Nack", face)
		}
	}
}

func TestMarksTravelOnButAreNotStored(t *testing.T) {
	t.Parallel()
	eachHook(t, func(t *testing.T, _ string, xmit func(*Config)) {
		r := newTestNode(t, xmit)
		marked := ndn.Link{CongestionMark: 1}
		ask, answer := marked.Append(nil, interest("/six/a")), data("/six/a", 9)
		r.sent(r.expect(app, ask, ReasonForwarded), six, ask)
		outcome := r.expect(six, marked.Append(nil, answer), ReasonDelivered)
		marked.ULC = ndn.Some(uint32(6))
		r.sent(outcome, app, marked.Append(nil, answer))
		r.sent(r.expect(app, ask, ReasonHit), app, stamped("", 0, answer))
	})
}
