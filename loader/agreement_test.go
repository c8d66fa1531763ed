package loader

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/utilcache/utilcache/ndn"
)

// packetMaker writes TLVs by itself, so that it can break any rule at any depth.
type packetMaker struct {
	*rand.Rand
	flaws float64 // the chance of each kind of flaw, at each element
}

func (m packetMaker) flaw() bool           { return m.Float64() < m.flaws }
func (m packetMaker) sometimes(n int) bool { return m.IntN(n) == 0 }

func (m packetMaker) bytes(n int) []byte {
	if m.flaw() {
		n = m.IntN(36)
	}
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(m.Uint32() >> (m.IntN(2) * 31))
	}
	return b
}

func (m packetMaker) integer() []byte { return m.bytes(1 << m.IntN(4)) }

func (m packetMaker) number(b []byte, n int) []byte {
	switch {
	case n < 253 && !m.flaw():
		return append(b, byte(n))
	case n <= 0xffff && !m.flaw():
		return binary.BigEndian.AppendUint16(append(b, 253), uint16(n))
	default:
		return binary.BigEndian.AppendUint32(append(b, 254), uint32(n))
	}
}

func (m packetMaker) tlv(typ int, fields ...[]byte) []byte {
	fields = slices.DeleteFunc(fields, func(f []byte) bool { return f == nil })
	if n := len(fields); n > 0 && m.flaw() {
		i, j := m.IntN(n), m.IntN(n)
		switch m.IntN(3) {
		case 0:
			fields[i], fields[j] = fields[j], fields[i]
		case 1:
			fields = slices.Insert(fields, i, fields[j])
		default:
			fields = slices.Delete(fields, i, i+1)
		}
	}
	if m.flaw() {
		types := []int{0, 9, 32, 37, 200, 253, 799, 804, 816, 817, 844, 848, 956, 960, 70000, 70001}
		stranger := m.tlv(types[m.IntN(len(types))], m.bytes(m.IntN(3)))
		fields = slices.Insert(fields, m.IntN(len(fields)+1), stranger)
	}
	value := bytes.Join(fields, nil)
	return append(m.number(m.number(nil, typ), len(value)), value...)
}

func (m packetMaker) maybe(oneIn, typ int, fields ...[]byte) []byte {
	if !m.sometimes(oneIn) {
		return nil
	}
	return m.tlv(typ, fields...)
}

func (m packetMaker) name() []byte {
	components := [][]byte{m.tlv(8, binary.BigEndian.AppendUint64(nil, m.Uint64()))}
	for range m.IntN(5) {
		components = append(components, m.tlv([]int{8, 8, 32, 50, 300}[m.IntN(5)], m.bytes(m.IntN(12))),
			m.maybe(40, 1+m.IntN(2), m.bytes(32)), m.maybe(30, 8, m.bytes(250+m.IntN(8))), m.maybe(150, 8, m.bytes(2040)))
	}
	return m.tlv(7, components...)
}

func (m packetMaker) packet() []byte {
	body := m.tlv(5, m.name(), m.maybe(3, 33), m.maybe(3, 18), m.maybe(20, 30, m.name()), m.tlv(10, m.bytes(4)),
		m.maybe(2, 12, m.integer()), m.maybe(3, 34, m.bytes(1)), m.maybe(20, 36, m.bytes(5)),
		m.maybe(30, 44, m.bytes(3)), m.maybe(30, 46, m.bytes(8)))
	if m.sometimes(2) {
		meta := m.maybe(2, 20, m.maybe(2, 24, m.integer()), m.maybe(2, 25, m.integer()), m.maybe(2, 26, m.bytes(3)))
		body = m.tlv(6, m.name(), meta, m.tlv(21, m.bytes(m.IntN(400))), m.tlv(22, m.bytes(3)), m.tlv(23, m.bytes(32)))
	}
	if m.sometimes(3) {
		return body
	}
	return m.tlv(100, m.maybe(5, 81, m.bytes(8)), m.maybe(20, 82, m.integer()), m.maybe(20, 83, m.integer()),
		m.maybe(2, 98, m.bytes(1+m.IntN(32))), m.maybe(15, 800, m.maybe(2, 801, m.integer())),
		m.maybe(10, 820, m.tlv(821, m.integer())), m.maybe(10, 832, m.integer()), m.maybe(30, 836, m.bytes(8)),
		m.maybe(30, 836, m.bytes(8)), m.maybe(30, 840, m.bytes(8)), m.maybe(2, 940, m.bytes(4)), m.tlv(80, body))
}

// damage flips, cuts or extends bytes with no regard to structure.
func (m packetMaker) damage(b []byte) []byte {
	switch m.IntN(8) {
	case 0:
		return b[:m.IntN(len(b))]
	case 1:
		return append(b, m.bytes(1+m.IntN(3))...)
	case 2, 3:
		b[m.IntN(min(len(b), 80))] ^= 1 << m.IntN(8)
	}
	return b
}

// agree checks that the datapath and the Go decoder make the same of a packet,
// and returns what the datapath did.
func (r *testNode) agree(face int, packet []byte) Reason {
	r.t.Helper()
	frame := r.from(face, packet)
	if !r.faces[face].isUDP() {
		packet = frame[ethHeader:] // with the padding
	}
	outcome := r.inject(frame)
	var p ndn.Packet
	n, err := p.Decode(packet)
	if malformed := err != nil || r.faces[face].isUDP() && n < len(packet); malformed != (outcome.Reason == ReasonMalformed) {
		r.t.Fatalf("%x\nGo: %v, %d bytes; C: %v", packet, err, n, outcome.Reason)
	} else if malformed {
		return outcome.Reason
	}
	kind, known := map[Reason]ndn.Kind{
		ReasonForwarded: ndn.KindInterest, ReasonHopLimit: ndn.KindInterest, ReasonHopLimitZero: ndn.KindInterest,
		ReasonUnsolicited: ndn.KindData, ReasonNack: ndn.KindNack, ReasonFragment: ndn.KindFragment,
	}[outcome.Reason]
	if known && kind != p.Kind {
		r.t.Fatalf("%x\nGo: %v; C: %v", packet, p.Kind, outcome.Reason)
	}
	return outcome.Reason
}

// agreeOnFields completes an exchange, and checks each field's effect on what leaves.
func (r *testNode) agreeOnFields(packet []byte, reason Reason) {
	r.t.Helper()
	var p ndn.Packet
	if _, err := p.Decode(packet); err != nil {
		return
	}
	switch reason {
	case ReasonForwarded:
		if lifetime := p.Interest.Lifetime; lifetime.Present && lifetime.Value < 4*time.Second {
			return // it may be gone
		}
		answer := (&ndn.Data{Name: p.Name()}).Append(nil)
		r.sent(r.expect(wan, answer, ReasonDelivered), app, stamped(string(p.Link.PitToken), 100, answer))
	case ReasonUnsolicited:
		ask := (&ndn.Interest{Name: p.Name(), Nonce: ndn.Some(uint32(1))}).Append(nil)
		if r.inject(r.from(lan, ask)).Reason != ReasonForwarded {
			return // a digest in the name
		}
		ulc := uint32(min(uint64(p.Link.ULC.Value)+100, 1<<32-1))
		link := ndn.Link{ULC: ndn.Some(ulc), NoCache: p.Link.NoCache, CongestionMark: min(p.Link.CongestionMark, 255)}
		// The frame of a packet with link reliability is kept for its Acks, so its Data leaves as a clone.
		if outcome := r.expect(wan, packet, ReasonDelivered); outcome.Frame != nil || !p.Link.TxSequence.Present && len(p.Link.Acks) == 0 {
			r.sent(outcome, lan, link.Append(nil, p.Payload))
		}
		if stored := r.inject(r.from(lan, ask)).Reason == ReasonHit; stored == p.Link.NoCache {
			r.t.Fatalf("%x\nNoCache is %v, and stored is %v", packet, p.Link.NoCache, stored)
		}
	}
}

func TestParsersAgree(t *testing.T) {
	t.Parallel()
	parsersAgree(t, 10_000)
}

func parsersAgree(t *testing.T, packets int) {
	r := newTestNode(t, func(c *Config) {
		c.Pending = 1 << 16
		for i := range c.Faces {
			c.Faces[i].MTU = 9000
		}
	})
	seen := map[Reason]int{}
	for seed := range uint64(packets) {
		m := packetMaker{rand.New(rand.NewPCG(seed, 0)), []float64{0, 0.003, 0.02}[seed%3]}
		packet := m.damage(m.packet())
		if len(packet) > 3000 {
			continue
		}
		face := []int{lan, app}[seed%2]
		reason := r.agree(face, packet)
		seen[reason]++
		if face == app {
			r.agreeOnFields(packet, reason)
		}
	}
	for _, reason := range []Reason{
		ReasonForwarded, ReasonUnsolicited, ReasonMalformed, ReasonUnsupported, ReasonLinkControl,
		ReasonNack, ReasonFragment, ReasonHopLimit, ReasonHopLimitZero, ReasonOversized,
	} {
		if seen[reason] < packets/2000 {
			t.Errorf("only %d packets were %v", seen[reason], reason)
		}
	}
}
