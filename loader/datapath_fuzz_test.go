package loader

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/cilium/ebpf"

	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/ndn"
)

// The fuzzer sees no coverage inside the kernel, so these targets start from many
// seeds. One node serves all inputs, because loading takes far longer than a
// packet; what they check must therefore hold whatever came before.

func seedPackets(n uint64) (packets [][]byte) {
	for seed := range n {
		packets = append(packets, packetMaker{rand.New(rand.NewPCG(seed, 1)), 0}.packet())
	}
	return packets
}

// crowded reports whether an element of b has more fields than the datapath reads.
func crowded(b []byte) bool {
	number := func() uint64 {
		if len(b) == 0 {
			return 0
		}
		v, size := uint64(b[0]), 1
		if v >= 253 {
			v, size = 0, min(len(b), 1+2<<(v-253))
			for _, digit := range b[1:size] {
				v = v<<8 | uint64(digit)
			}
		}
		b = b[size:]
		return v
	}
	const maxFields = 15
	for fields := 1; len(b) > 0; fields++ {
		typ, length := number(), number()
		if typ == 0 || length > uint64(len(b)) {
			return false
		}
		nests := slices.Contains([]uint64{100, 80, 5, 6, 20}, typ)
		if fields > maxFields || nests && crowded(b[:length]) {
			return true
		}
		b = b[length:]
	}
	return false
}

// FuzzParsersAgree gives the same bytes to the datapath and to package ndn.
func FuzzParsersAgree(f *testing.F) {
	node := newTestNode(f)
	for i, packet := range seedPackets(100) {
		f.Add(uint8(i), packet)
	}
	f.Fuzz(func(t *testing.T, by uint8, packet []byte) {
		r, face := *node, []int{lan, app, wan, six}[by%4]
		r.t, packet = t, packet[:min(len(packet), 1400)]
		seen := packet
		if !r.faces[face].isUDP() {
			seen = r.from(face, packet)[ethHeader:]
		}
		var p ndn.Packet
		_, err := p.Decode(seen)
		if !crowded(seen) && (err != nil || p.Kind != ndn.KindFragment) {
			r.agree(face, packet)
			return
		}
		// The datapath stops at the 16th field, whatever follows, and a fragment may
		// complete any packet. Still, it must not act on what is illegal.
		if reason := r.inject(r.from(face, packet)).Reason; err != nil && reason != ReasonMalformed && reason != ReasonUnsupported {
			t.Fatalf("%x\nGo: %v; C: %v", packet, err, reason)
		}
	})
}

// FuzzFrames checks that a frame which reaches the host is the one that arrived.
func FuzzFrames(f *testing.F) {
	nodes := []*testNode{newTestNode(f), newTestNode(f, func(c *Config) {
		c.Policy, c.Forwarder = "utility", ForwarderAbsent
		for i := range c.Faces {
			c.Faces[i].XDP = XmitNone
		}
	})}
	r, packets := nodes[0], seedPackets(24)
	for i, face := range []int{lan, app, six} {
		answer := data("/a", 300)
		fragment := func(index uint64) []byte {
			link := ndn.Link{Sequence: ndn.Some(index), FragIndex: index, FragCount: 2}
			return r.from(wan, link.Append(nil, [][]byte{answer[:100], answer[100:]}[index]))
		}
		ask := r.from(face, interest("/a", func(i *ndn.Interest) { i.MustBeFresh = true }))
		whole := r.from(far, data("/far/a", 300))
		for node := range uint8(len(nodes)) {
			f.Add(node, ask, fragment(0), fragment(1))
			f.Add(node, r.from(face, interest("/far/a")), ipv4Fragment(whole, 0, 128), ipv4Fragment(whole, 128, len(whole)-ethHeader-20))
			f.Add(node, r.from(face, interest("/six/a")), r.from(six, data("/six/a", 50)), slices.Insert(slices.Clone(ask), 12, 0x81, 0, 0, 5))
			for three := range slices.Chunk(packets[8*i:][:6], 3) {
				f.Add(node, r.from(face, three[0]), r.from(face, three[1]), r.from(face, three[2]))
			}
		}
	}
	f.Fuzz(func(t *testing.T, node uint8, first, second, third []byte) {
		r := nodes[int(node)%len(nodes)]
		for _, input := range [][]byte{first, second, third} {
			// A test run refuses frames that are much shorter or longer.
			frame := make([]byte, min(max(len(input), 60), 3000))
			copy(frame, input)
			if node&2 == 0 {
				mendIPv4(frame)
			}
			var got []byte
			if err := r.ns.Do(func() (err error) { got, err = r.passedUp(frame); return err }); err != nil {
				t.Fatalf("%x: %v", frame, err)
			}
			if got != nil && !bytes.Equal(got, frame) && !holdsOnlyAcksOf(got, frame) {
				t.Fatalf("arrived: %x\nthe host got: %x", frame, got)
			}
		}
	})
}

// holdsOnlyAcksOf reports whether a frame is an idle packet, between the same ends, with another's Acks.
func holdsOnlyAcksOf(idle, frame []byte) bool {
	start := map[byte]int{0x00: ethHeader + 28, 0xdd: ethHeader + 48, 0x24: ethHeader}[idle[ethHeader-1]]
	var p ndn.Packet
	n, err := p.Decode(idle[start:])
	acks := idle[start:][:n]
	return err == nil && p.Kind == ndn.KindIdle && bytes.Equal(idle[:ethHeader], frame[:ethHeader]) &&
		n >= 14 && bytes.Contains(frame, acks[n%12:])
}

// passedUp returns what the host gets of a frame, going by the programs' verdicts alone.
func (n *Node) passedUp(frame []byte) ([]byte, error) {
	const tcOK, tcNext = 0, 1<<32 - 1
	run := ebpf.RunOptions{Data: frame, DataOut: make([]byte, len(frame)+maxFrame)}
	if verdict, err := n.progs[datapath.ProgXdpIngress].Run(&run); err != nil || verdict != xdpPass {
		return nil, err
	}
	run.Data, run.DataOut = run.DataOut, make([]byte, len(frame)+maxFrame)
	if verdict, err := n.progs[datapath.ProgTcIngress].Run(&run); err != nil || verdict != tcOK && verdict != tcNext {
		return nil, err
	}
	return run.DataOut, nil
}

// ipv4Fragment makes an IP fragment of a frame with no IP options.
func ipv4Fragment(frame []byte, from, to int) []byte {
	const headers = ethHeader + 20
	fragment, place := slices.Concat(frame[:headers], frame[headers+from:headers+to]), uint16(from/8)
	if headers+to < len(frame) {
		place |= 0x2000
	}
	binary.BigEndian.PutUint16(fragment[ethHeader+2:], uint16(len(fragment)-ethHeader))
	binary.BigEndian.PutUint16(fragment[ethHeader+6:], place)
	return fragment
}

// mendIPv4 lets a mutated frame past the checksums: it corrects IPv4's and turns UDP's off.
func mendIPv4(frame []byte) {
	ip := frame[ethHeader:]
	size := int(ip[0]&15) * 4
	if binary.BigEndian.Uint16(frame[12:]) != 0x0800 || size < 20 || size+8 > len(ip) {
		return
	}
	if binary.BigEndian.Uint16(ip[6:])&0x1fff == 0 {
		clear(ip[size+6 : size+8])
	}
	clear(ip[10:12])
	var sum uint32
	for word := range slices.Chunk(ip[:size], 2) {
		sum += uint32(binary.BigEndian.Uint16(word))
	}
	sum = sum&0xffff + sum>>16
	binary.BigEndian.PutUint16(ip[10:], ^uint16(sum+sum>>16))
}
