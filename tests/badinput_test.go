package tests

import (
	"io"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/google/gopacket/layers"
)

// expectAtHost sends a frame from p's end of its link, and requires that the
// node's host gets the same bytes and that face counts it once under reason.
func (n *node) expectAtHost(p *peer, frame []byte, face, reason string) {
	n.t.Helper()
	wire, host := tap(n.t, p.link.far, p.etherType), tap(n.t, p.link.near, p.etherType)
	before := n.status().count(face, anyHook, reason)
	wire.send(frame)
	host.expect(frame)
	n.expectCount(face, reason, before+1)
}

func TestBadInterestsGoToTheHost(t *testing.T) {
	t.Parallel()
	// Each asks for stored Data, so one that is wrongly accepted gets an answer.
	const name = "/p/stored"
	good := interest(name)
	sequence := make([]byte, 8)
	cases := []struct {
		what, reason string
		packet       []byte
	}{
		{"truncated", "malformed", good[:len(good)-1]},
		{"one byte", "malformed", good[:1]},
		{"non-minimal length", "malformed", slices.Concat([]byte{tInterest, 253, 0}, good[1:])},
		{"unknown packet type", "malformed", slices.Concat([]byte{9}, good[1:])},
		{"name not first", "malformed", tlv(tInterest, nonce(), nameTLV(name))},
		{"component overruns", "malformed", tlv(tInterest, tlv(tName, []byte{tComponent, 9, 'p'}), nonce())},
		{"short nonce", "malformed", tlv(tInterest, nameTLV(name), tlv(tNonce, u16(1)))},
		{"unknown critical field", "malformed", tlv(tInterest, nameTLV(name), nonce(), tlv(201))},
		{"link fields out of order", "malformed", lp(good, ulc(1), pitToken(4))},
		{"long PitToken", "malformed", lp(good, pitToken(33))},
		{"NextHopFaceId", "unsupported", lp(good, tlv(816, []byte{1}))},
		{"Nack", "nack", lp(good, tlv(tNack))},
		{"fragment", "fragment", lp(good[:8], tlv(tSequence, sequence), tlv(tFragIndex, []byte{0}), tlv(tFragCount, []byte{2}))},
	}
	eachTransport(t, func(t *testing.T, over transport) {
		n, consumer, producer := router(t, over)
		consumer.absorbAtHost()
		d := consumer.fetch(producer, name, 100, upCost)
		for _, c := range cases {
			t.Log(c.what)
			n.expectAtHost(consumer, consumer.frame(c.packet), "down", c.reason)
		}
		lost := interest("/elsewhere")
		n.expectAtHost(consumer, consumer.frame(lost), "down", "no_route")
		if consumer.etherType == etherTypeNDN { // where a forwarder cannot be detected
			consumer.expect(nackOf(lost, nackNoRoute))
		}
		consumer.hit(name, d)
		expectNothing(consumer, producer)
	})
}

// absorbAtHost stands in for a forwarder on the node's host, without which the
// host would answer a UDP peer with ICMP errors.
func (p *peer) absorbAtHost() {
	p.t.Helper()
	if p.etherType == etherTypeIPv4 {
		overUDP(p.link.reversed())
	}
}

func TestBadDataIsNeverCached(t *testing.T) {
	t.Parallel()
	eachTransport(t, func(t *testing.T, over transport) {
		n, consumer, producer := router(t, over)
		producer.absorbAtHost()
		good := data("/p/a", 100)
		consumer.forward(producer, interest("/p/a"))
		for _, packet := range [][]byte{
			good[:len(good)-1],
			tlv(tData, nameTLV("/p/a"), tlv(tContent, []byte("unsigned"))),
			data("/p/a", 100, tlv(tFreshness, []byte{1, 2, 3})),
			lp(good, tlv(tULC, u16(1))),
			lp(slices.Concat(good, []byte{0})),
		} {
			n.expectAtHost(producer, producer.frame(packet), "up", "malformed")
		}
		n.expectAtHost(producer, producer.frame(data("/p/b", 100)), "up", "unsolicited")
		consumer.fetch(producer, "/p/a", 100, upCost)
		consumer.fetch(producer, "/p/b", 100, upCost)
	})
}

func TestBadUDPChecksumIsNeverCached(t *testing.T) {
	t.Parallel()
	for name, over := range map[string]transport{"plain": overUDP, "gro": withGRO(overUDP)} {
		t.Run(name, func(t *testing.T) {
			n, consumer, producer := router(t, over)
			consumer.forward(producer, interest("/p/a"))
			d := data("/p/a", 1001)
			for _, at := range []int{atUDPChecksum, atPayload + 500, atPayload + len(d) - 1} {
				frame := producer.frame(d)
				frame[at] ^= 0x10
				n.expectAtHost(producer, frame, "up", "bad_checksum")
			}

			// Still a miss. The same Data is taken once it is intact.
			consumer.forward(producer, interest("/p/a"))
			tap(t, producer.link.far, etherTypeIPv4).send(producer.frame(d))
			consumer.expect(lp(d, ulc(upCost)))
			consumer.hit("/p/a", d)
		})
	}
}

func TestStrangerGetsNoAnswer(t *testing.T) {
	t.Parallel()
	eachTransport(t, func(t *testing.T, over transport) {
		n, consumer, producer := router(t, over)
		consumer.absorbAtHost()
		consumer.fetch(producer, "/p/a", 100, upCost)
		stranger := over(consumer.link)
		n.expectAtHost(stranger, stranger.frame(interest("/p/a")), noFace, "no_face")
		n.expectAtHost(stranger, stranger.frame(interest("/p/b")), noFace, "no_face")
		expectNothing(stranger, consumer, producer)
	})
}

func TestScopedNamesAreNotForwarded(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	consumer, producer := n.peer("down", overEther(n.link()), 1), n.peer("up", overEther(n.link()), upCost)
	n.route("/", "up")
	n.run()
	n.expectAtHost(consumer, consumer.frame(interest("/localhost/a")), "down", "scope")
	n.expectAtHost(consumer, consumer.frame(interest("/localhop/a")), "down", "scope")
	consumer.fetch(producer, "/localhosts/a", 100, upCost)
}

func TestOtherTrafficPasses(t *testing.T) {
	t.Parallel()
	n, consumer, _ := router(t, overUDP)
	l := consumer.link
	// Without their neighbours, both ends need ARP for what follows.
	for _, end := range []*link{l, l.reversed()} {
		links := end.near.Namespace.Netlink()
		neighbours, err := links.NeighList(end.near.Index, 0)
		must(t, err)
		for _, neighbour := range neighbours {
			must(t, links.NeighDel(&neighbour))
		}
	}

	var listener net.Listener
	var client, ping net.Conn
	address := netip.AddrPortFrom(l.nearIP, ndnPort).String()
	must(t, n.ns.Do(func() (err error) { listener, err = net.Listen("tcp4", address); return err }))
	defer listener.Close()
	must(t, l.far.Namespace.Do(func() (err error) {
		if client, err = net.DialTimeout("tcp4", address, patience); err == nil {
			ping, err = net.Dial("ip4:icmp", l.nearIP.String())
		}
		return err
	}))
	defer ping.Close()
	server, err := listener.Accept()
	must(t, err)
	defer server.Close()
	for _, conn := range []net.Conn{client, server, ping} {
		must(t, conn.SetDeadline(time.Now().Add(patience)))
	}

	// Interests over TCP to NDN's port are the host's business.
	stream := slices.Repeat(interest("/p/a"), 20_000)
	go func() {
		defer client.Close()
		_, _ = client.Write(stream) // the reader notices a failure
	}()
	received, err := io.ReadAll(server)
	if err != nil || !slices.Equal(received, stream) {
		t.Errorf("TCP delivered %d of %d bytes, or other bytes: %v", len(received), len(stream), err)
	}

	echo := slices.Concat([]byte{layers.ICMPv4TypeEchoRequest, 0, 0, 0}, u32(1), interest("/p/a"))
	copy(echo[2:], u16(checksum(echo)))
	_, err = ping.Write(echo)
	must(t, err)
	reply := make([]byte, 1500)
	size, _, err := ping.(*net.IPConn).ReadFrom(reply)
	must(t, err)
	if reply[0] != layers.ICMPv4TypeEchoReply || !slices.Equal(reply[4:size], echo[4:]) {
		t.Errorf("ping %x got %x", echo, reply[:size])
	}

	for what, frame := range map[string][]byte{
		"UDP between other ports": udpPacket(netip.AddrPortFrom(l.farIP, 5000), netip.AddrPortFrom(l.nearIP, 5001), interest("/p/a")),
		"a runt":                  {0x45},
	} {
		t.Log(what)
		host := tap(t, l.near, etherTypeIPv4)
		frame = etherFrame(l.far.MAC, l.near.MAC, etherTypeIPv4, frame)
		tap(t, l.far, etherTypeIPv4).send(frame)
		// TCP's last segments may come first.
		for !slices.Equal(host.receive(), frame) {
			t.Log("skipped a frame")
		}
	}
	if s := n.status(); s.count(noFace, anyHook, "not_ndn") == 0 || s.count(anyFace, anyHook, "forwarded") != 0 {
		t.Errorf("other traffic was not counted as such: %+v", s)
	}
}
