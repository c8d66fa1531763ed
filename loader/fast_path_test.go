package loader

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/cilium/ebpf/btf"

	"github.com/utilcache/utilcache/internal/base/thread"
	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/ndn"
)

// twins are two nodes that get the same packets. One reads none of them in place.
type twins struct {
	fast, full *testNode
	fields     []btf.Member // of struct parsed
	inPlace    int          // packets that the fast one is known to have read so
	hits       int
}

func newTwins(t testing.TB, xmit XDPXmit) *twins {
	t.Helper()
	node := func(full bool) *testNode {
		return newTestNode(t, func(c *Config) {
			c.testFullParser, c.Pending = full, 1<<16
			for i := range c.Faces {
				c.Faces[i].XDP = xmit
			}
		})
	}
	var parsed *btf.Struct
	spec, err := datapath.Spec()
	if err == nil {
		err = spec.Types.TypeByName("parsed", &parsed)
	}
	if err != nil {
		t.Fatal(err)
	}
	return &twins{fast: node(false), full: node(true), fields: parsed.Members}
}

// read returns what becomes of a packet, and the state that the hook was left with.
func (r *testNode) read(face int, packet []byte) (outcome Outcome, state []byte) {
	r.t.Helper()
	cpu := thread.CPU()
	r.onCPU(cpu, func() { outcome = r.inject(r.from(face, packet)) })
	all, err := r.maps[datapath.MapPackets].LookupBytes(uint32(slices.Index(datapath.HookNames[:], outcome.Hook)))
	if err != nil {
		r.t.Fatal(err)
	}
	return outcome, all[cpu*int(r.maps[datapath.MapPackets].ValueSize()):]
}

func (w *twins) agree(t testing.TB, face int, packet []byte) {
	t.Helper()
	w.fast.t, w.full.t = t, t
	got, gotState := w.fast.read(face, packet)
	want, wantState := w.full.read(face, packet)
	var p ndn.Packet
	_, err := p.Decode(packet)
	drawsNonce := err != nil || p.Kind == ndn.KindInterest && !p.Interest.Nonce.Present
	if got.Hook != want.Hook || got.Reason != want.Reason || !drawsNonce && !bytes.Equal(got.Frame, want.Frame) {
		t.Fatalf("%x\nin place: %+v\n in full: %+v", packet, got, want)
	}
	if got.Reason == ReasonHit {
		w.hits++
	}
	for _, field := range w.fields {
		size, _ := btf.Sizeof(field.Type)
		a, b := gotState[field.Offset.Bytes():][:size], wantState[field.Offset.Bytes():][:size]
		switch {
		case field.Name == "sequence" && got.Reason == ReasonHit && got.Hook == "xdp":
			return // a hit on the fast path leaves the rest as it was
		case bytes.Equal(a, b) || field.Name == "sum" && drawsNonce:
		case field.Name == "frag_count" && a[0] == 0 && b[0] == 1: // only fragments have a use for it
			w.inPlace++
		default:
			t.Fatalf("%x\n%s is %x in place, and %x in full", packet, field.Name, a, b)
		}
	}
}

// exchange sends a packet, and then what makes a miss, a delivery and a hit of it.
func (w *twins) exchange(t testing.TB, face int, packet []byte) {
	t.Helper()
	w.agree(t, face, packet)
	var p ndn.Packet
	if _, err := p.Decode(packet); err != nil || p.Kind != ndn.KindInterest && p.Kind != ndn.KindData {
		return
	}
	if p.Kind == ndn.KindInterest {
		w.agree(t, wan, (&ndn.Data{Name: p.Name(), Freshness: time.Second, Content: make([]byte, len(packet))}).Append(nil))
		w.agree(t, face, packet)
		return
	}
	ask := ndn.Interest{Name: p.Name(), Nonce: ndn.Some(uint32(1))}
	w.agree(t, face, ask.Append(nil))
	w.agree(t, wan, packet)
	ask.MustBeFresh = true
	w.agree(t, face, ask.Append(nil))
}

var twinFaces = []int{lan, app, lan, six}

func TestReadingInPlaceChangesNothing(t *testing.T) {
	t.Parallel()
	readingInPlaceChangesNothing(t, 400)
}

func readingInPlaceChangesNothing(t *testing.T, packets uint64) {
	for hook, xmit := range map[string]XDPXmit{"xdp": XmitTX, "tc": XmitNone} {
		t.Run(hook, func(t *testing.T) {
			w := newTwins(t, xmit)
			for seed := range packets {
				m := packetMaker{rand.New(rand.NewPCG(seed, 2)), []float64{0, 0.003, 0.02}[seed%3]}
				if packet := m.damage(m.packet()); len(packet) <= 1400 {
					w.exchange(t, twinFaces[seed%4], packet)
				}
			}
			if least := int(packets / 20); w.inPlace < least || w.hits < least {
				t.Errorf("only %d packets were read in place, and %d hit", w.inPlace, w.hits)
			}
		})
	}
}

// FuzzReadingInPlace holds the fast path's parser to the full one.
func FuzzReadingInPlace(f *testing.F) {
	all := []*twins{newTwins(f, XmitTX), newTwins(f, XmitNone)}
	for i, packet := range append(seedPackets(100), interest("/a"), withToken("token", interest("/b")), stamped("", 7, data("/c", 300))) {
		f.Add(uint8(i), packet)
	}
	f.Fuzz(func(t *testing.T, by uint8, packet []byte) {
		all[by/4%2].exchange(t, twinFaces[by%4], packet[:min(len(packet), 1400)])
	})
}
