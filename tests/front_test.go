package tests

import (
	"bytes"
	"crypto/sha256"
	bin "encoding/binary"
	"fmt"
	"slices"
	"testing"
	"time"
)

func TestFrontAnswersOnlyWhomTheForwarderAnswered(t *testing.T) {
	t.Parallel()
	for _, version := range []int{4, 6} {
		for _, gro := range []bool{false, true} {
			t.Run(fmt.Sprintf("udp%d/gro=%t", version, gro), func(t *testing.T) {
				n := newNode(t)
				l := n.linkOverIP(version)
				must(t, l.far.SetGRO(gro))
				n.runFront([]*link{l}, "--local-cost", fmt.Sprint(localCost))
				known, stranger := l.neighbour(), l.neighbour()
				d := known.fetchFromHost("/p/a", 1000)
				known.hit("/p/a", d)

				// Neither asking, nor being asked, nor being refused makes it known.
				refused := interest("/p/a")
				stranger.passUp(refused)
				stranger.forwarder.forward(stranger.peer, interest("/q"))
				stranger.forwarder.forward(stranger.peer, lp(refused, tlv(tNack)))
				stranger.passUp(interest("/p/a"))
				expectNothing(stranger.peer)

				stranger.fetchFromHost("/p/b", 10)
				stranger.hit("/p/a", d)
				n.expectCount(anyFace, "hit", 2)
				expectNothing(known.forwarder, stranger.forwarder)
			})
		}
	}
}

// The forwarder's packet socket is bound to NDN's EtherType, so it gets only what TC lets through.
func TestFrontOnEthernet(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	l := n.link()
	n.runFront([]*link{l}, "--local-cost", fmt.Sprint(localCost))
	known, stranger, forwarder := overEther(l), overEther(l), tap(t, l.near, etherTypeNDN)
	passUp := func(from *peer) {
		t.Helper()
		asked := interest("/p/a")
		from.send(asked)
		forwarder.expect(from.frame(asked))
	}
	passUp(known)
	d := freshData("/p/a", 1000)
	forwarder.send(etherFrame(l.near.MAC, known.frame(nil)[6:12], etherTypeNDN, d))
	known.expect(lp(d, ulc(localCost)))
	known.hit("/p/a", d)
	passUp(stranger)
	expectNothing(stranger, forwarder)
}

func TestFrontStoresOnlyWhatTheForwarderSends(t *testing.T) {
	t.Parallel()
	n, _, c := frontCache(t, 4)
	c.hit("/p/sent", c.fetchFromHost("/p/sent", 100))

	c.passUp(data("/p/unasked", 100))
	c.passUp(interest("/p/unasked"))

	// While an Interest waits at the forwarder, others may offer Data for it.
	c.passUp(interest("/p/waiting", tlv(33)))
	c.passUp(data("/p/waiting", 100))
	c.passUp(interest("/p/waiting"))

	// The forwarder may also reject Data that it asked for.
	c.forwarder.forward(c.peer, interest("/p/rejected"))
	c.passUp(data("/p/rejected", 100))
	c.passUp(interest("/p/rejected"))

	noCache, d := tlv(tCachePolicy, tlv(tCacheType, []byte{1})), freshData("/p/private", 100)
	c.forwarder.send(lp(d, noCache))
	c.expect(lp(d, noCache, ulc(localCost)))
	c.passUp(interest("/p/private"))

	expectNothing(c.peer)
	if got := n.status().Total.Admitted; got != 1 {
		t.Errorf("%d Data were admitted, want 1", got)
	}
}

func TestFrontLeavesExcludedPrefixesToTheForwarder(t *testing.T) {
	t.Parallel()
	_, _, c := frontCache(t, 4, "--exclude", "/p/live", "--exclude", "/q")
	c.hit("/p/lively", c.fetchFromHost("/p/lively", 100))
	for _, name := range []string{"/p/live", "/p/live/1", "/q/1"} {
		c.fetchFromHost(name, 100)
		c.passUp(interest(name))
	}
	expectNothing(c.peer)
}

func TestFrontPassesUpWhatOnlyTheForwarderCanJudge(t *testing.T) {
	t.Parallel()
	const tImplicitDigest, tParamsDigest, tParams, tInterestSigInfo, tInterestSigValue, tAck = 1, 2, 36, 44, 46, 836
	n, _, c := frontCache(t, 4)
	d := c.fetchFromHost("/p/a", 100)
	digested := func(typ int, of []byte) []byte {
		digest := sha256.Sum256(of)
		return tlv(tName, tlv(tComponent, []byte("p")), tlv(tComponent, []byte("a")), tlv(typ, digest[:]))
	}
	params, sequence := tlv(tParams, []byte("x")), bytes.Repeat([]byte{1}, 8)
	signed := slices.Concat(params, tlv(tInterestSigInfo, tlv(tSigType, []byte{0})), tlv(tInterestSigValue, make([]byte, 32)))

	counts := map[string]uint64{}
	for _, packet := range []struct {
		what, reason string
		wire         []byte
	}{
		{"Ack alone", "link_control", tlv(tLpPacket, tlv(tAck, sequence))},
		{"parameters", "unsupported", tlv(tInterest, digested(tParamsDigest, params), nonce(), params)},
		{"parameters with no digest", "unsupported", tlv(tInterest, nameTLV("/p/a"), nonce(), params)},
		{"signature", "unsupported", tlv(tInterest, digested(tParamsDigest, signed), nonce(), signed)},
		{"implicit digest", "unsupported", tlv(tInterest, digested(tImplicitDigest, d), nonce())},
		{"a miss with a forwarding hint", "unsupported", interest("/p/b", tlv(tHint, nameTLV("/elsewhere")))},
		{"Nack", "nack", lp(interest("/p/a"), tlv(tNack))},
	} {
		t.Log(packet.what)
		c.passUp(packet.wire)
		counts[packet.reason]++
		n.expectCount(anyFace, packet.reason, counts[packet.reason])
	}

	// These go up again after the forwarder has answered that very name.
	for _, name := range [][]byte{nameTLV("/localhost/nfd/status"), nameTLV("/localhop/nfd/rib"), digested(tParamsDigest, params)} {
		c.passUp(tlv(tInterest, name, nonce()))
		reply := tlv(tData, name, tlv(tSigInfo, tlv(tSigType, []byte{200})), tlv(tSigValue))
		c.forwarder.send(reply)
		if got := c.receive(); !bytes.HasSuffix(got, reply) {
			t.Fatalf("the forwarder sent %x, but %x arrived", reply, got)
		}
		c.passUp(tlv(tInterest, name, nonce()))
	}
	n.expectCount(anyFace, "scope", 4)
	expectNothing(c.peer)
	c.hit("/p/a", d)
	c.send(interest("/p/a", tlv(tHint, nameTLV("/elsewhere"))))
	c.expect(lp(d, ulc(0)))
}

func TestFrontStampsULCWithAValidChecksum(t *testing.T) {
	t.Parallel()
	for _, version := range []int{4, 6} {
		for _, offload := range []bool{true, false} {
			t.Run(fmt.Sprintf("udp%d/offload=%t", version, offload), func(t *testing.T) {
				_, l, c := frontCache(t, version)
				must(t, l.near.SetTxChecksum(offload))
				// A veth's receiver takes an offloaded checksum on trust, so the frames are checked too.
				etherType, headers := etherTypeIPv4, 28
				if version == 6 {
					etherType, headers = etherTypeIPv6, 48
				}
				wire := tap(t, l.far, etherType)
				expectStamped := func(sent, want []byte) {
					t.Helper()
					c.forwarder.send(sent)
					c.expect(want)
					frame := wire.receive()
					for !bytes.HasSuffix(frame, want) {
						frame = wire.receive()
					}
					ip, udp := frame[atIP:atIP+headers-8], frame[atIP+headers-8:]
					addresses := slices.Concat(l.nearIP.AsSlice(), l.farIP.AsSlice())
					if checksum(addresses, u16(protoUDP), u16(len(udp)), udp) != 0 || version == 4 && checksum(ip) != 0 {
						t.Errorf("a wrong checksum in %x", frame)
					}
				}
				// Either length may outgrow one byte, and the packet may be odd or even.
				for _, size := range []int{0, 1, 185, 190, 195, 200, 1000, 1001} {
					d := freshData("/p/a", size)
					expectStamped(d, lp(d, ulc(localCost)))
					expectStamped(lp(d, pitToken(5)), lp(d, pitToken(5), ulc(localCost)))
				}

				filling := func(size int) []byte { return freshData("/p/b", size-(len(freshData("/p/b", 1000))-1000)) }
				const stampSize = 16
				d := filling(l.near.MTU - headers - stampSize)
				expectStamped(d, lp(d, ulc(localCost)))
				c.forwarder.forward(c.peer, filling(len(d)+1))
			})
		}
	}
}

// relay has the forwarder fetch name for c from an upstream that takes its time,
// and returns the Data and the ULC with which it reaches c.
func (c neighbour) relay(upstream neighbour, name string, delay time.Duration) (d []byte, cost time.Duration) {
	c.t.Helper()
	asked := interest(name)
	c.passUp(asked)
	upstream.forwarder.forward(upstream.peer, asked)
	time.Sleep(delay)
	d = data(name, 100)
	upstream.passUp(d)
	c.forwarder.send(d)
	got := c.receive()
	at := len(got) - len(tlv(tFragment, d)) - 4
	if at < 0 || !bytes.Equal(got, lp(d, tlv(tULC, got[at:at+4]))) {
		c.t.Fatalf("got %x, want %x with a ULC", got, d)
	}
	return d, time.Duration(bin.BigEndian.Uint32(got[at:])) * time.Microsecond
}

func TestFrontRanksASlowUpstreamAboveAFastOne(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	down, up := n.link(), n.link()
	n.runFront([]*link{down, up})
	c, fast, slow := down.neighbour(), up.neighbour(), up.neighbour()

	began := time.Now()
	near, nearCost := c.relay(fast, "/fast", 0)
	took := time.Since(began)
	// However long a busy machine took over that, this upstream takes longer.
	delay := took + 20*time.Millisecond
	far, farCost := c.relay(slow, "/slow", delay)
	if nearCost > took || farCost < delay || farCost > time.Since(began) {
		t.Errorf("ULC is %v for a fetch of at most %v, and %v for one of at least %v", nearCost, took, farCost, delay)
	}
	n.expectMaxCost(float64(farCost.Microseconds()))

	c.hit("/fast", near)
	c.hit("/slow", far)
	n.expectCount(anyFace, "hit", 2)
	if got, want := n.status().Total.CostSaved, uint64((nearCost + farCost).Microseconds()); got != want {
		t.Errorf("the hits saved %d µs, want %d", got, want)
	}
}
