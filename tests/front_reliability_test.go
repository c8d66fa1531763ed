package tests

import (
	"bytes"
	bin "encoding/binary"
	"fmt"
	"slices"
	"testing"
)

const tAck = 836

func u64(n int) []byte { return bin.BigEndian.AppendUint64(nil, uint64(n)) }

// acks acknowledges so many packets.
func acks(count int) (fields []byte) {
	for i := range count {
		fields = append(fields, tlv(tAck, u64(0x0102030405060700+i))...)
	}
	return fields
}

// reliably is a packet as a face with link reliability sends it.
func reliably(packet []byte, number int, acks []byte) []byte {
	return lp(packet, tlv(tSequence, u64(number+1000)), acks, tlv(tTxSequence, u64(number)))
}

func TestFrontAnswersReliableFaces(t *testing.T) {
	t.Parallel()
	eachIPVersion(t, func(t *testing.T, version int) {
		n := newNode(t)
		l := n.linkOverIP(version)
		must(t, l.far.SetGRO(true))
		n.runFront([]*link{l}, "--local-cost", fmt.Sprint(localCost))
		c, byNDNLP := l.neighbourOverIP(), l.neighbourOverIP()
		host := tap(t, l.near, c.etherType)
		small := c.fetchFromHost("/p/small", 100)
		large := c.fetchByIP("/p/large", 8000)
		byNDNLP.fetchByNDNLP("/p/other", 8000)
		c.passUp(reliably(interest("/p/missing"), 9, acks(3)))

		// A veth's receiver takes an offloaded checksum on trust, so the frames are checked too.
		expectAcks := func(at neighbour, count int) {
			t.Helper()
			if count == 0 {
				return
			}
			idle := tlv(tLpPacket, acks(count))
			at.forwarder.expect(idle)
			frame := host.receive()
			for !bytes.Contains(frame, idle) {
				frame = host.receive()
			}
			udp := frame[bytes.Index(frame, idle)-8:][:8+len(idle)]
			if checksum(l.farIP.AsSlice(), l.nearIP.AsSlice(), u16(protoUDP), u16(len(udp)), udp) != 0 {
				t.Errorf("a wrong checksum in %x", frame)
			}
		}
		for _, offload := range []bool{true, false} {
			must(t, l.far.SetTxChecksum(offload))
			for number, count := range []int{0, 1, 21, 22, 100} { // 22 outgrow a length of one byte
				stayBelowPace()
				ack := tlv(tAck, u64(number))
				for name, d := range map[string][]byte{"/p/small": small, "/p/large": large} {
					c.send(reliably(interest(name), number, acks(count)))
					c.expect(lp(d, ack, ulc(0)))
					expectAcks(c, count)
				}
				byNDNLP.send(reliably(interest("/p/large"), number, acks(count)))
				byNDNLP.expectFieldsOnFirstFragment(large, ack, ulc(0))
				expectAcks(byNDNLP, count)
			}
		}

		// Acks with no TxSequence are owed none.
		c.send(lp(interest("/p/small"), acks(2)))
		c.expect(lp(small, ulc(0)))
		expectAcks(c, 2)
		n.expectCount(anyFace, "hit", 31)
		expectNothing(c.peer, c.forwarder, byNDNLP.peer, byNDNLP.forwarder)
	})
}

func TestFrontAnswersReliableFacesOnEthernet(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	l := n.link()
	consumer := overEther(l)
	forwarder, _ := etherForwarder(consumer, etherTypeNDN)
	n.runFront([]*link{l}, "--local-cost", fmt.Sprint(localCost))
	d := consumer.fetchLocal(forwarder, "/p/a", 100)
	for number, count := range []int{1, 100} {
		consumer.send(reliably(interest("/p/a"), number, acks(count)))
		consumer.expect(lp(d, tlv(tAck, u64(number)), ulc(0)))
		forwarder.expect(tlv(tLpPacket, acks(count)))
	}
	expectNothing(consumer, forwarder)
}

// expectFieldsOnFirstFragment requires that packet arrives in fragments, of which only the first has fields.
func (p *peer) expectFieldsOnFirstFragment(packet []byte, fields ...[]byte) {
	p.t.Helper()
	first := p.receive()
	rest, _ := cutTLV(first)
	sequence, _ := cutTLV(rest)
	var part []byte
	for len(rest) > 0 {
		part, rest = cutTLV(rest)
	}
	want := inFragments(packet, len(part), bin.BigEndian.Uint64(sequence), slices.Concat(fields...))
	if !bytes.Equal(first, want[0]) {
		p.t.Fatalf("the first fragment\n got %.80x\nwant %.80x", first, want[0])
	}
	for _, fragment := range want[1:] {
		p.expect(fragment)
	}
}
