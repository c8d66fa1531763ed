package tests

import (
	"bytes"
	bin "encoding/binary"
	"slices"

	"github.com/vishvananda/netlink"
)

const maxPacket = 8800

func withMTU(mtu int, over transport) transport {
	return func(l *link) *peer {
		l.setMTU(mtu)
		return over(l)
	}
}

func (l *link) setMTU(mtu int) {
	for _, end := range []*link{l, l.reversed()} {
		device := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: end.near.Index}}
		must(l.t, end.near.Namespace.Netlink().LinkSetMTU(device, mtu))
		end.near.MTU = mtu
	}
}

// mtu is the size of the largest NDN packet that one frame brings to p.
func (p *peer) mtu() int {
	headers := map[int]int{etherTypeIPv4: 20 + 8, etherTypeIPv6: 40 + 8}[p.etherType]
	return min(p.link.far.MTU-headers, maxPacket)
}

// dataOfSize is Data that takes exactly size bytes, at least 400.
func dataOfSize(name string, size int) []byte {
	return freshData(name, size-(len(freshData(name, 300))-300))
}

// inFragments splits a packet into NDNLP fragments, with fields on the first.
func inFragments(packet []byte, size int, sequence uint64, fields ...[]byte) (fragments [][]byte) {
	parts := slices.Collect(slices.Chunk(packet, size))
	for i, part := range parts {
		fragments = append(fragments, lp(part, tlv(tSequence, bin.BigEndian.AppendUint64(nil, sequence+uint64(i))),
			tlv(tFragIndex, []byte{byte(i)}), tlv(tFragCount, []byte{byte(len(parts))}), slices.Concat(fields...)))
		fields = nil
	}
	return fragments
}

// cutTLV splits off the first element of b.
func cutTLV(b []byte) (value, rest []byte) {
	number := func() (n int) {
		if n, b = int(b[0]), b[1:]; n == 253 {
			n, b = int(bin.BigEndian.Uint16(b)), b[2:]
		}
		return n
	}
	number()
	size := number()
	return b[:size], b[size:]
}

// expectFragments requires that packet arrives in as few fragments as fit p's link,
// with the token on each and the cost on the first.
func (p *peer) expectFragments(packet, token []byte, cost uint32) {
	p.t.Helper()
	const mostOverhead = 4 + 10 + 3 + 3 + 8 + 4
	fewest := (len(packet)-1)/(p.mtu()-mostOverhead-len(token)) + 1
	var first, count uint64
	var whole []byte
	for i := uint64(0); i == 0 || i < count; i++ {
		got := p.receive()
		var values [][]byte
		for rest, _ := cutTLV(got); len(rest) > 0; {
			var value []byte
			value, rest = cutTLV(rest)
			values = append(values, value)
		}
		if len(values) < 4 || len(values[0]) != 8 || len(got) > p.mtu() {
			p.t.Fatalf("%s takes fragments of up to %d bytes, and received %d: %.60x", p.uri, p.mtu(), len(got), got)
		}
		var costField []byte
		if i == 0 {
			first, count, costField = bin.BigEndian.Uint64(values[0]), uint64(values[2][0]), ulc(cost)
		}
		part := values[len(values)-1]
		want := lp(part, tlv(tSequence, bin.BigEndian.AppendUint64(nil, first+i)),
			tlv(tFragIndex, []byte{byte(i)}), tlv(tFragCount, []byte{byte(count)}), token, costField)
		if !bytes.Equal(got, want) {
			p.t.Fatalf("fragment %d to %s\n got %.80x\nwant %.80x", i, p.uri, got, want)
		}
		whole = append(whole, part...)
	}
	if !bytes.Equal(whole, packet) || count < 2 || count > uint64(max(fewest, 2)) {
		p.t.Fatalf("%s received %d bytes in %d fragments, want %d in %d, or other bytes", p.uri, len(whole), count, len(packet), fewest)
	}
}

// expectData requires that packet arrives in the best form that fits p's link:
// with its cost, without it, or in fragments.
func (p *peer) expectData(packet, token []byte, cost uint32) {
	p.t.Helper()
	switch full, short := lp(packet, token, ulc(cost)), lp(packet, token); {
	case len(full) <= p.mtu():
		p.expect(full)
	case token == nil && len(packet) <= p.mtu():
		p.expect(packet)
	case len(short) <= p.mtu():
		p.expect(short)
	default:
		p.expectFragments(packet, token, cost)
	}
}
