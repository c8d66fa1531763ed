package tests

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestSmallInterestGetsLargeData(t *testing.T) {
	t.Parallel()
	for name, over := range map[string]transport{"ether": overEther, "udp": overUDP} {
		t.Run(name, func(t *testing.T) {
			n, consumer, producer := router(t, over)
			// Grow the name until the frame has 64 bytes, and the content until Data has 1,400.
			name := "/p/"
			for len(consumer.frame(tlv(tInterest, nameTLV(name), nonce()))) < 64 {
				name += "x"
			}
			d := consumer.fetch(producer, name, 1400-(len(data(name, 1000))-1000), upCost)
			small := tlv(tInterest, nameTLV(name), nonce())
			if len(consumer.frame(small)) != 64 || len(d) != 1400 {
				t.Fatalf("the frame has %d bytes and the Data %d", len(consumer.frame(small)), len(d))
			}
			consumer.send(small)
			consumer.expect(lp(d, ulc(0)))
			n.expectCount("down", "hit", 1)
			expectNothing(consumer, producer)
		})
	}
}

func TestDataReachesEveryWaitingFace(t *testing.T) {
	t.Parallel()
	eachTransport(t, func(t *testing.T, over transport) {
		n := newNode(t)
		producer := n.peer("up", over(n.link()), upCost)
		n.route("/p", "up")
		// Twenty faces of both kinds share two interfaces. The first sends no token.
		links, kinds := []*link{n.link(), n.link()}, []transport{over, overEther, overUDP}
		consumers, tokens := make([]*peer, 20), make([][]byte, 20)
		for i := range consumers {
			consumers[i] = n.peer(fmt.Sprint("c", i), kinds[i%3](links[i%2]), 1)
			if i > 0 {
				tokens[i] = pitToken(1 + (i-1)*31/18)
			}
		}
		bystander := n.peer("bystander", over(links[0]), 1)
		n.run()

		consumers[0].forward(producer, interest("/p/a"))
		for i := 1; i < len(consumers); i++ {
			consumers[i].send(lp(interest("/p/a"), tokens[i]))
		}
		n.expectCount(anyFace, "aggregated", 19)
		d := data("/p/a", 1000)
		producer.send(d)
		for i, c := range consumers {
			c.expect(lp(d, tokens[i], ulc(upCost)))
		}
		for i, c := range consumers {
			c.send(lp(interest("/p/a"), tokens[i]))
			c.expect(lp(d, tokens[i], ulc(0)))
		}
		expectNothing(consumers...)
		expectNothing(producer, bystander)
	})
}

func TestLongestPrefixWins(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	// Every face is on the one interface.
	l := n.link()
	consumer := n.peer("down", overUDP(l), 1)
	prefixes := []string{"/a/b", "/", "/a/b/c/d", "/a"}
	producers := make([]*peer, len(prefixes))
	for i, prefix := range prefixes {
		producers[i] = n.peer(fmt.Sprint("up", i), []transport{overUDP, overEther}[i%2](l), uint32(10+i))
		n.route(prefix, fmt.Sprint("up", i))
	}
	n.run()
	for name, prefix := range map[string]string{
		"/z": "/", "/ab": "/", "/b/a": "/",
		"/a": "/a", "/a/bc": "/a", "/a/x/b": "/a",
		"/a/b": "/a/b", "/a/b/c": "/a/b", "/a/b/c/e": "/a/b",
		"/a/b/c/d": "/a/b/c/d", "/a/b/c/d/" + strings.Repeat("e/", 30) + "f": "/a/b/c/d",
	} {
		i := slices.Index(prefixes, prefix)
		t.Logf("%s goes by %s", name, prefix)
		consumer.fetch(producers[i], name, 100, uint32(10+i))
	}
	expectNothing(producers...)
}

func TestMulticastFace(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	l := n.link()
	n.face("lan", l, "", 1)
	producer := n.peer("up", overUDP(n.link()), upCost)
	n.route("/p", "up")
	n.run()
	lan := tap(t, l.far, etherTypeNDN)

	i, d := interest("/p/a"), data("/p/a", 100)
	// Padding, as a NIC adds it to a short frame, is no part of the packet.
	lan.send(append(etherFrame(l.far.MAC, ndnGroup, etherTypeNDN, i), make([]byte, 20)...))
	producer.expect(i)
	producer.send(d)
	lan.expect(etherFrame(l.near.MAC, ndnGroup, etherTypeNDN, lp(d, ulc(upCost))))
}

func TestPendingInterests(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	consumer, other := n.peer("down", overUDP(n.link()), 1), n.peer("other", overEther(n.link()), 1)
	producer := n.peer("up", overUDP(n.link()), upCost)
	n.route("/p", "up")
	n.run()

	// A retransmission goes on, without its token. The same nonce by another face is a loop.
	consumer.forward(producer, interest("/p/a"))
	again := interest("/p/a")
	time.Sleep(pastHold)
	consumer.send(lp(again, pitToken(6)))
	producer.expect(again)
	other.send(again)
	other.expect(nackOf(again, nackDuplicate))
	n.expectCount("other", "loop", 1)

	// Only the face that was asked may answer, and only once.
	other.send(data("/p/a", 100))
	n.expectCount("other", "unsolicited", 1)
	d := data("/p/a", 100)
	producer.send(d)
	consumer.expect(lp(d, pitToken(6), ulc(upCost)))
	producer.send(data("/p/a", 100))
	n.expectCount("up", "unsolicited", 1)
	consumer.hit("/p/a", d)

	// Data that comes after the lifetime is neither delivered nor stored.
	consumer.forward(producer, tlv(tInterest, nameTLV("/p/late"), nonce(), tlv(tLifetime, []byte{20})))
	time.Sleep(200 * time.Millisecond)
	producer.send(data("/p/late", 100))
	n.expectCount("up", "unsolicited", 2)
	consumer.fetch(producer, "/p/late", 100, upCost)

	// An Interest never goes back by the face that it came from.
	back := interest("/p/back")
	producer.send(back)
	producer.expect(nackOf(back, nackNoRoute))
	n.expectCount("up", "no_route", 1)
	expectNothing(consumer, other, producer)
}

func TestFreshnessAndCachePolicy(t *testing.T) {
	t.Parallel()
	_, consumer, producer := router(t, overUDP)
	store := func(name string, metaInfo ...[]byte) []byte {
		t.Helper()
		consumer.forward(producer, interest(name, mustBeFresh))
		d := data(name, 100, metaInfo...)
		producer.send(d)
		consumer.expect(lp(d, ulc(upCost)))
		return d
	}
	never, brief := store("/p/never"), store("/p/brief", tlv(tFreshness, []byte{20}))
	time.Sleep(200 * time.Millisecond)
	for name, stale := range map[string][]byte{"/p/never": never, "/p/brief": brief} {
		consumer.hit(name, stale)
		fresh := store(name, tlv(tFreshness, u32(3_600_000)))
		consumer.send(interest(name, mustBeFresh))
		consumer.expect(lp(fresh, ulc(0)))
	}

	consumer.forward(producer, interest("/p/private"))
	producer.send(lp(data("/p/private", 100), tlv(tCachePolicy, tlv(tCacheType, []byte{1}))))
	consumer.receive()
	consumer.fetch(producer, "/p/private", 100, upCost)
}

func TestHopLimit(t *testing.T) {
	t.Parallel()
	eachTransport(t, func(t *testing.T, over transport) {
		_, consumer, producer := router(t, over)
		i, d := hopLimited("/p/a", 2), data("/p/a", 100)
		consumer.send(i)
		i[len(i)-1]--
		producer.expect(i)
		producer.send(d)
		consumer.expect(lp(d, ulc(upCost)))

		consumer.send(hopLimited("/p/a", 0))
		last := hopLimited("/p/b", 1)
		consumer.send(last)
		if consumer.etherType == etherTypeIPv4 { // no socket on the host would take it
			consumer.expect(nackOf(last, nackNoRoute))
		}
		consumer.send(lp(hopLimited("/p/a", 1), pitToken(4)))
		consumer.expect(lp(d, pitToken(4), ulc(0)))
		expectNothing(consumer, producer)
	})
}

func TestULCSaturates(t *testing.T) {
	t.Parallel()
	_, consumer, producer := router(t, overEther)
	consumer.forward(producer, interest("/p/a"))
	d := data("/p/a", 100)
	producer.send(lp(d, ulc(math.MaxUint32-1)))
	consumer.expect(lp(d, ulc(math.MaxUint32)))
}

func TestDataAboveMaxDataIsForwardedNotStored(t *testing.T) {
	t.Parallel()
	size := len(data("/p/a", 500))
	_, consumer, producer := router(t, overUDP, fmt.Sprint("cache.max_data: ", size))
	consumer.hit("/p/a", consumer.fetch(producer, "/p/a", 500, upCost))
	consumer.fetch(producer, "/p/b", 501, upCost)
	consumer.fetch(producer, "/p/b", 501, upCost)
}
