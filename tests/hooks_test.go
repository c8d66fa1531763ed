package tests

import (
	"bytes"
	"cmp"
	"fmt"
	"strconv"
	"syscall"
	"testing"
)

// room is an ignorable link-layer field. It makes a request long enough to hold
// its reply, whatever tailroom this kernel gives a frame.
func room(size int) []byte { return tlv(956, make([]byte, size)) }

func TestWhichHookAnswers(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name, hook string
		over       transport
	}{
		{"ether", "tc", overEther}, {"udp", "tc", overUDP},
		{"ether+gro", "xdp", withGRO(overEther)}, {"udp+gro", "xdp", withGRO(overUDP)},
	} {
		t.Run(c.name, func(t *testing.T) {
			n, consumer, producer := router(t, c.over)
			d := consumer.fetch(producer, "/p/a", 1000, upCost)

			consumer.send(lp(interest("/p/a"), room(len(d))))
			consumer.expect(lp(d, ulc(0)))
			n.expectCount("down", "hit", 1)
			if got := n.status().count("down", c.hook, "hit"); got != 1 {
				t.Errorf("%d hits from %s, want 1", got, c.hook)
			}

			// Whether a short one can grow at XDP depends on the kernel; it is
			// answered either way, and never from XDP to a peer that would lose it.
			consumer.hit("/p/a", d)
			n.expectCount("down", "hit", 2)
			if got := n.status().count("down", "xdp", "hit"); c.hook == "tc" && got != 0 {
				t.Errorf("%d hits from XDP to a peer without GRO", got)
			}
		})
	}
}

func TestEveryAttachMode(t *testing.T) {
	t.Parallel()
	// The other tests run in the best modes that the kernel has. Unset, tc is that one.
	for _, mode := range []struct{ xdp, tc string }{{"native", "clsact"}, {"generic", "clsact"}, {"generic", ""}} {
		t.Run(mode.xdp+","+mode.tc, func(t *testing.T) {
			eachTransport(t, func(t *testing.T, over transport) {
				n, consumer, producer := router(t, over, "datapath.xdp: "+mode.xdp, "datapath.tc: "+strconv.Quote(mode.tc))
				if got := n.status().Interfaces; len(got) != 2 || got[0].XDP != mode.xdp || got[0].TC != cmp.Or(mode.tc, got[0].TC) {
					t.Errorf("attached as %+v", got)
				}
				d := consumer.fetch(producer, "/p/a", 1000, upCost)
				consumer.hit("/p/a", d)
				consumer.send(lp(interest("/p/a"), room(len(d))))
				consumer.expect(lp(d, ulc(0)))
				n.agent.stop(syscall.SIGTERM)
				n.expectBare(consumer.link, producer.link)
			})
		})
	}
}

// A veth's receiver trusts a checksum that is marked as unfinished, so only a
// sender with no offload shows what a physical link would carry.
func TestChecksumsAreValidWithoutOffload(t *testing.T) {
	t.Parallel()
	for name, over := range map[string]transport{"plain": overUDP, "gro": withGRO(overUDP)} {
		t.Run(name, func(t *testing.T) {
			n := newNode(t)
			down := n.link()
			first, second := n.peer("first", over(down), 1), n.peer("second", over(down), 1)
			producer := n.peer("up", over(n.link()), upCost)
			n.route("/p", "up")
			must(t, down.near.SetTxChecksum(false))
			must(t, producer.link.near.SetTxChecksum(false))
			n.run()
			downWire, upWire := tap(t, down.far, etherTypeIPv4), tap(t, producer.link.far, etherTypeIPv4)
			expect := func(p, wire *peer, want []byte) {
				t.Helper()
				frame := wire.receive()
				// The agent may have probed its neighbours, and they may have answered.
				for !bytes.HasPrefix(frame[atUDP:], u16(ndnPort)) {
					frame = wire.receive()
				}
				if err := checkUDPFrame(frame); err != nil {
					t.Fatalf("%v in %x", err, frame)
				}
				p.expect(want)
			}

			// Odd and even lengths, on both sides of where a TLV length grows.
			for i, size := range []int{0, 1, 190, 191, 260, 1001, 1380} {
				name := fmt.Sprint("/p/", size)
				request, d := hopLimited(name, 9), data(name, size)
				first.send(lp(request, pitToken(3)))
				request[len(request)-1]--
				expect(producer, upWire, request)
				second.send(lp(interest(name), pitToken(3)))
				n.expectCount("second", "aggregated", uint64(i+1))
				producer.send(d)
				expect(first, downWire, lp(d, pitToken(3), ulc(upCost)))
				expect(second, downWire, lp(d, pitToken(3), ulc(upCost)))
				for _, token := range [][]byte{nil, pitToken(1), pitToken(8)} {
					first.send(lp(interest(name), token))
					expect(first, downWire, lp(d, token, ulc(0)))
					first.send(lp(interest(name), token, room(size)))
					expect(first, downWire, lp(d, token, ulc(0)))
				}
			}
		})
	}
}
