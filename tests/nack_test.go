package tests

import "testing"

const nackCongestion, nackDuplicate, nackNoRoute = 50, 100, 150

func nackOf(interest []byte, reason byte, token ...byte) []byte {
	const tNackReason = 801
	return lp(interest, token, tlv(tNack, tlv(tNackReason, []byte{reason})))
}

func TestNacksArePassedDown(t *testing.T) {
	t.Parallel()
	eachTransport(t, func(t *testing.T, over transport) {
		n := newNode(t)
		first, second := n.peer("first", over(n.link()), 1), n.peer("second", overUDP(n.link()), 1)
		producer := n.peer("up", over(n.link()), upCost)
		n.route("/p", "up")
		n.run()
		producer.absorbAtHost()
		second.absorbAtHost()
		a, b := interest("/p/a"), interest("/p/a")
		first.forward(producer, a)
		second.send(lp(b, pitToken(8)))
		n.expectCount("second", "aggregated", 1)

		// It takes the face that was asked, and a nonce that is pending.
		second.send(nackOf(a, nackNoRoute))
		producer.send(nackOf(interest("/p/a"), nackNoRoute))
		n.expectCount(anyFace, "nack", 2)

		producer.send(nackOf(a, nackCongestion))
		first.expect(nackOf(a, nackCongestion))
		second.expect(nackOf(b, nackCongestion, pitToken(8)...))
		second.fetch(producer, "/p/a", 100, upCost)
		expectNothing(first, second, producer)
	})
}

func TestNoRouteIsNackedUnlessAForwarderIsThere(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name, forwarder    string
		over               transport
		socket, nack, host bool
	}{
		{"udp alone", "auto", overUDP, false, true, false},
		{"udp with a socket", "auto", overUDP, true, false, true},
		{"ether in doubt", "auto", withGRO(overEther), false, true, true},
		{"ether alone", "no", overEther, false, true, false},
		{"ether with a forwarder", "yes", overEther, false, false, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			n := newNode(t)
			consumer, producer := n.peer("down", c.over(n.link()), 1), n.peer("up", c.over(n.link()), upCost)
			n.route("/p", "up")
			n.runConfig(n.config() + "forwarder: " + c.forwarder + "\n")
			if c.socket {
				consumer.absorbAtHost()
			}
			host, request := tap(t, consumer.link.near, consumer.etherType), interest("/elsewhere")
			frame := consumer.frame(lp(request, pitToken(6)))
			tap(t, consumer.link.far, consumer.etherType).send(frame)
			if c.nack {
				consumer.expect(nackOf(request, nackNoRoute, pitToken(6)...))
			}
			if c.host {
				host.expect(frame)
			}
			n.expectCount("down", "no_route", 1)
			expectNothing(consumer, producer, host)
		})
	}
}
