package loader

import (
	"slices"
	"testing"
	"time"

	"github.com/utilcache/utilcache/ndn"
)

// numbered puts a TxSequence on a packet or a fragment, and returns it too.
func numbered(t *testing.T, packet []byte) ([]byte, uint64) {
	t.Helper()
	var p ndn.Packet
	if _, err := p.Decode(packet); err != nil {
		t.Fatal(err)
	}
	p.Link.TxSequence = ndn.Some(0xf1f2f3f4<<32 | uint64(nonces.Add(1)))
	return p.Link.Append(nil, p.Payload), p.Link.TxSequence.Value
}

// acksIn returns the Acks that frames carry to a face, and how many frames are more than an Ack.
func (w watchedNode) acksIn(frames [][]byte, face int) (acks []uint64, others int) {
	w.t.Helper()
	for _, frame := range frames {
		to := int(frame[5]) // a test face's number ends its address
		var p ndn.Packet
		if _, err := p.Decode(w.payload(to, frame)); err != nil || p.Link.TxSequence.Present || to != face && len(p.Link.Acks) > 0 {
			w.t.Fatalf("sent %x: %v", frame, err)
		}
		acks = slices.AppendSeq(acks, p.Link.Acks.All())
		if p.Kind != ndn.KindIdle {
			others++
		} else if !w.sameFrames([][]byte{frame}, w.allTo(face, p.Link.Append(nil, nil))) {
			w.t.Fatalf("a wrong idle packet: %x", frame)
		}
	}
	return acks, others
}

func TestEachTxSequenceIsAcknowledgedOnce(t *testing.T) {
	t.Parallel()
	eachHook(t, func(t *testing.T, _ string, xmit func(*Config)) {
		for _, link := range []struct {
			down, up int
			prefix   string
		}{{lan, far, "/far"}, {app, six, "/six"}, {six, wan, "/wan"}} {
			w := newTestNode(t, xmit, noForwarder, func(c *Config) { c.Unpaced = true }).watched()
			down, up, a, b, c := link.down, link.up, link.prefix+"/a", link.prefix+"/b", link.prefix+"/c"
			ask, refused, large := interest(a), interest(b), data(c, 3000)
			askFragments, dataFragments := inThree(interest(c), ndn.Link{}), inThree(large, ndn.Link{})
			for _, step := range []struct {
				kind   string
				face   int
				packet []byte
				sends  int
			}{
				{"forwarded", down, ask, 1},
				{"held back", down, interest(a), 0},
				{"aggregated", lan2, interest(a), 0},
				{"loop", lan2, ask, 1},
				{"delivered", up, data(a, 9), 2},
				{"unsolicited", up, data(a, 9), 0},
				{"hit", down, interest(a), 1},
				{"to be refused", down, refused, 1},
				{"Nack", up, nack("", ndn.NackNoRoute, refused), 1},
				{"stray Nack", up, nack("", ndn.NackNoRoute, refused), 0},
				{"no route", up, interest(b), 1},
				{"no nonce", down, interest(b, noNonce), 1},
				{"no hops", down, interest(b, func(i *ndn.Interest) { i.HopLimit = ndn.Some(uint8(0)) }), 0},
				{"scope", down, interest("/localhost/a"), 0},
				{"Interest's last fragment", down, askFragments[2], 0},
				{"Interest's first fragment", down, askFragments[0], 0},
				{"Interest made whole", down, askFragments[1], 1},
				{"Data's first fragment", up, dataFragments[0], 0},
				{"Data's second fragment", up, dataFragments[1], 0},
				{"Data made whole", up, dataFragments[2], 3},
				{"hit in fragments", down, interest(c), 3},
			} {
				packet, number := numbered(t, step.packet)
				acks, others := w.acksIn(w.arrive(w.from(step.face, packet)).out, step.face)
				if !slices.Equal(acks, []uint64{number}) || others != step.sends {
					t.Errorf("%s, face %d: Acks %x and %d packets, want %x and %d", step.kind, step.face, acks, others, number, step.sends)
				}
			}
		}
	})
}

func TestADatagramInIPFragmentsIsAcknowledgedOnce(t *testing.T) {
	t.Parallel()
	w := newTestNode(t, noForwarder).watched()
	for face, name := range map[int]string{far: "/far/a", six: "/six/a"} {
		w.expect(lan, interest(name), ReasonForwarded)
		packet, number := numbered(t, data(name, 1000))
		acks, others := w.acksIn(w.arrive(ipFragments(w.from(face, packet), 400)...).out, face)
		if !slices.Equal(acks, []uint64{number}) || others != 1 {
			t.Errorf("%s: Acks %x and %d packets", name, acks, others)
		}
	}
}

func TestAcksAreHandedUp(t *testing.T) {
	t.Parallel()
	var link ndn.Link
	for i := range uint64(30) {
		link.Acks = link.Acks.Append(i)
	}
	idle := link.Append(nil, nil)
	eachForwarder(t, func(_ *testing.T, w watchedNode) {
		w.front = true // what is handed up has an IP id, as a front cache's frames do
		ask, answer := interest("/far/a"), data("/far/a", 9)
		w.yields(w.allFrom(app, link.Append(nil, ask)), effects{w.allTo(far, ask), w.allFrom(app, idle)})
		w.yields(w.allFrom(six, link.Append(nil, interest("/far/a", lasting(time.Second)))), effects{host: w.allFrom(six, idle)})
		w.yields(w.allFrom(far, link.Append(nil, answer)),
			effects{[][]byte{w.to(app, stamped("", 7, answer)), w.to(six, stamped("", 7, answer))}, w.allFrom(far, idle)})
		w.yields(w.allFrom(lan, link.Append(nil, ask)), effects{w.allTo(lan, stamped("", 0, answer)), w.allFrom(lan, idle)})
		for _, whole := range [][]byte{idle, link.Append(nil, answer)} {
			w.yields(w.allFrom(far, whole), effects{host: w.allFrom(far, whole)})
		}
	})
}
