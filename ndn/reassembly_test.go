package ndn

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
)

func lpFragment(t *testing.T, link Link, payload []byte) (p Packet) {
	t.Helper()
	if _, err := p.Decode(link.Append(nil, payload)); err != nil {
		t.Fatal(err)
	}
	return p
}

func TestReassemblerReassemblesWhateverTheOrder(t *testing.T) {
	type arrival struct {
		sender int
		Packet
	}
	const senders, lossy = 10, 3
	var r Reassembler[int]
	for seed := range uint64(100) {
		random := rand.New(rand.NewPCG(seed, 0))
		var arrivals []arrival
		var sent [senders][]byte
		for s := range senders {
			sent[s] = (&Data{Name: MustParseName("/a"), Content: bytes.Repeat([]byte{byte(s), 1, byte(seed)}, 2800)}).Append(nil)
			parts := slices.Collect(slices.Chunk(sent[s], 700+random.IntN(700)))
			for i, part := range parts {
				// All senders use the same numbers, which at first wrap around.
				link := Link{Sequence: Some(100*seed + uint64(i) - 2), FragIndex: uint64(i), FragCount: uint64(len(parts))}
				copies := 1 + random.IntN(2)
				if i == 0 {
					link.PitToken, link.ULC, copies = []byte{byte(s)}, Some(uint32(s)), 1
				} else if i == 2 && s < lossy {
					copies = 0
				}
				arrivals = append(arrivals, slices.Repeat([]arrival{{s, lpFragment(t, link, part)}}, copies)...)
			}
		}
		random.Shuffle(len(arrivals), func(i, j int) { arrivals[i], arrivals[j] = arrivals[j], arrivals[i] })
		reassembled := 0
		for _, a := range arrivals {
			whole, err := r.Add(a.sender, &a.Packet)
			if err != nil {
				t.Fatal(err)
			} else if !whole {
				continue
			}
			reassembled++
			if a.Kind != KindData || !bytes.Equal(a.Payload, sent[a.sender]) || int(a.Link.ULC.Value) != a.sender || int(a.Link.PitToken[0]) != a.sender {
				t.Fatalf("seed %d: sender %d's packet changed", seed, a.sender)
			}
		}
		if reassembled != senders-lossy || len(r.partials) > maxPartials {
			t.Fatalf("seed %d: %d reassembled, %d held", seed, reassembled, len(r.partials))
		}
	}
}

func TestReassemblerRefusals(t *testing.T) {
	first := Link{Sequence: Some[uint64](0), FragCount: 2}
	for what, c := range map[string]struct {
		link Link
		size int
	}{
		"no Sequence":        {Link{FragIndex: 1, FragCount: 2}, 1},
		"too many fragments": {Link{Sequence: Some[uint64](9), FragCount: 1 << 40}, 1},
		"another count":      {Link{Sequence: Some[uint64](2), FragIndex: 2, FragCount: 3}, 1},
		"too large":          {Link{Sequence: Some[uint64](1), FragIndex: 1, FragCount: 2}, 5000},
		"not a packet":       {Link{Sequence: Some[uint64](1), FragIndex: 1, FragCount: 2}, 1},
	} {
		var r Reassembler[int]
		if whole, err := r.Add(0, new(lpFragment(t, first, make([]byte, 5000)))); whole || err != nil {
			t.Fatal(whole, err)
		}
		if whole, err := r.Add(0, new(lpFragment(t, c.link, make([]byte, c.size)))); whole || !errors.As(err, new(syntaxError)) {
			t.Errorf("%s: %v, %v", what, whole, err)
		}
	}
}
