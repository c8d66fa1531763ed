package loader

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/utilcache/utilcache/ndn"
)

// modelRules lists the model's rulings, each of which a run must see often.
var modelRules = []string{
	"hit", "fresh hit", "hit by prefix", "no hops", "last hop", "no route", "pending nonce", "dead nonce",
	"new", "retransmission", "another hop", "renewal", "aggregated", "held back", "held back longest",
	"unsolicited", "Data for one", "Data for several", "Data by prefix", "Data by digest", "Data for parameters",
	"Nack for nothing", "Nack for another nonce", "Nack that waits", "Nack for one", "Nack for several",
}

func TestRouterAgreesWithTheModel(t *testing.T) {
	t.Parallel()
	const episodes, often = 900, 20
	eachHook(t, func(t *testing.T, hook string, xmit func(*Config)) {
		d := newDuel(t, map[string]uint64{"xdp": 1, "tc": 2}[hook], xmit)
		for i := range episodes {
			d.episode(i)
		}
		for _, rule := range modelRules {
			if d.seen[rule] < often {
				t.Errorf("%q came up only %d times", rule, d.seen[rule])
			}
		}
		t.Log(d.seen)
	})
}

// duel gives the same random packets to a node and to the model.
type duel struct {
	*rand.Rand
	node   *testNode
	clones func() [][]byte
	model  *routerModel
	seen   map[string]int

	// Of the episode.
	names    []ndn.Name
	asked    []request // every Interest, with the face that it came by
	upstream []request // those that went on, with the face that they went to
	log      []string
}

type request struct {
	face int
	ndn.Interest
	hint []ndn.Name
}

func newDuel(t *testing.T, seed uint64, xmit func(*Config)) *duel {
	const pending = 4096
	var routes []Route
	r := newTestNode(t, xmit, noForwarder, severalHops, func(c *Config) {
		c.Routes[0].Prefix = ndn.MustParseName("/wan")
		c.Seed, c.Pending, routes = seed, pending, c.Routes
	})
	hz, err := kernelHZ()
	if err != nil {
		t.Fatal(err)
	}
	return &duel{
		Rand: rand.New(rand.NewPCG(seed, 0)), node: r, clones: r.tap(),
		model: newRouterModel(r.faces, routes, hz), seen: map[string]int{},
	}
}

func oneOf[T any](d *duel, choices ...T) T { return choices[d.IntN(len(choices))] }

func (d *duel) oneIn(n int) bool { return d.IntN(n) == 0 }
func (d *duel) face() int        { return d.IntN(len(d.node.faces)) }

// recent favours the last few of a list.
func (d *duel) recent(list []request) request {
	return list[len(list)-1-d.IntN(min(len(list), oneOf(d, 1, 3, 20)))]
}

// episode plays on a few new names, so that packets meet and the store does not answer them all.
// The names are long enough that no frame needs padding.
func (d *duel) episode(number int) {
	base := fmt.Sprintf("/%s/one-of-the-episodes-of-this-duel-%d", oneOf(d, "wan", "far", "six", "many"), number)
	d.names = []ndn.Name{ndn.MustParseName(base), ndn.MustParseName(base + "/a"), ndn.MustParseName(base + "/a/b")}
	d.asked, d.upstream, d.log = nil, nil, nil
	answerOneIn := oneOf(d, 3, 5, 10, 100)
	for range 50 {
		switch {
		case d.oneIn(3):
			d.pause()
		case len(d.upstream) > 0 && d.oneIn(100):
			d.insist()
		case len(d.upstream) == 0 || !d.oneIn(answerOneIn):
			d.interest()
		default:
			oneOf(d, d.nack, d.data, d.data)()
		}
	}
}

// pause lets time pass, often to within a tick of when something of the last Interests ends.
func (d *duel) pause() {
	m := d.model
	ticks := 1 + tick(d.Int64N(int64(m.ticks(oneOf(d, 20*time.Millisecond, 100*time.Millisecond, 400*time.Millisecond)))))
	if len(d.upstream) > 0 && d.oneIn(2) {
		last := d.recent(d.upstream)
		ends := []tick{m.deadUntil(deadNonce{questionOf(last.Interest), last.Nonce.Value}), m.exact[string(last.Name)].staleAt}
		if entry := m.pit[questionOf(last.Interest)]; entry != nil && entry.out[last.face] != nil {
			out := entry.out[last.face]
			held := out.at + m.ticks(out.hold) + 1
			ends = append(ends, out.expiry, held, held, held, held, held)
		}
		ticks = max(1, oneOf(d, ends...)-m.now-tick(d.IntN(2)))
	}
	d.wait(ticks)
}

func (d *duel) wait(ticks tick) {
	d.node.wait(time.Duration(ticks) * jiffy(uint32(d.model.hz)))
	d.model.pass(ticks)
}

// insist repeats an Interest on both sides of each time for which it may be held back.
func (d *duel) insist() {
	ask := d.recent(d.asked)
	for hold := firstHold; hold < 4*longestHold; hold *= 2 {
		for _, ticks := range []tick{d.model.ticks(min(hold, longestHold)), 1} {
			d.wait(ticks)
			ask.Nonce = ndn.Some(d.Uint32())
			d.send(ask)
		}
	}
}

func (d *duel) token() []byte {
	if d.oneIn(2) {
		return nil
	}
	return fmt.Appendf(nil, "%016x%016x", d.Uint64(), d.Uint64())[:1+d.IntN(32)]
}

// version is one of the few Data that a name can have.
func (d *duel) version(name ndn.Name) ndn.Data {
	return ndn.Data{Name: name, Freshness: oneOf(d, 0, 300*time.Millisecond, deadNonceTime-time.Millisecond, deadNonceTime)}
}

func (d *duel) newQuestion() (i ndn.Interest) {
	i.Name, i.CanBePrefix, i.MustBeFresh = oneOf(d, d.names...), d.oneIn(2), d.oneIn(2)
	if d.oneIn(8) {
		withParameters(&i)
	}
	if d.oneIn(4) {
		answer := d.version(i.Name)
		i.Name = fullName(i.Name, answer.Append(nil))
	}
	return i
}

func (d *duel) interest() {
	ask := request{face: d.face(), Interest: d.newQuestion()}
	if len(d.asked) > 0 && !d.oneIn(5) {
		if ask = d.recent(d.asked); d.oneIn(2) {
			ask.face = d.face()
		}
	}
	if !ask.Nonce.Present || !d.oneIn(4) {
		ask.Nonce = ndn.Optional[uint32]{Value: d.Uint32(), Present: !d.oneIn(15)}
	}
	if d.oneIn(2) {
		ask.Lifetime = ndn.Some(time.Duration(oneOf(d, 0, 30, 200, 1000, 1040, 1100, 4000, 10_000, 200_000)) * time.Millisecond)
		ask.Lifetime.Present = !d.oneIn(5)
	}
	ask.HopLimit = ndn.Optional[uint8]{Value: oneOf[uint8](d, 0, 1, 2, 255), Present: d.oneIn(10)}
	if d.oneIn(6) {
		ask.hint, ask.ForwardingHint = nil, nil
	}
	if d.oneIn(25) {
		ask.hint, ask.ForwardingHint = nil, hint()
		for range d.IntN(4) {
			name := oneOf(d, "/none", "/far/x", "/six", "/many")
			ask.hint, ask.ForwardingHint = append(ask.hint, ndn.MustParseName(name)), append(ask.ForwardingHint, hint(name)...)
		}
	}
	d.send(ask)
}

func (d *duel) send(ask request) {
	// The nonce that the node adds is its own choice, and shows only if the Interest goes on.
	// So one that might be held back brings a nonce.
	ask.Nonce.Present = ask.Nonce.Present || d.model.pit[questionOf(ask.Interest)] != nil
	token, packet := d.token(), ask.Append(nil)
	if token != nil {
		packet = withToken(string(token), packet)
	}
	outcome := d.node.inject(d.node.from(ask.face, packet))
	went := ask
	if outcome.Reason == ReasonForwarded {
		went.face = int(outcome.Frame[5]) // a test face's number ends its address
		went.Nonce = d.node.nonceIn(went.face, outcome.Frame)
		d.upstream = append(d.upstream, went)
	}
	want := d.model.onInterest(ask.face, ask.Interest, ask.hint, token, went.Nonce.Value)
	ask.Nonce = went.Nonce
	d.asked = append(d.asked, ask)
	d.compare(fmt.Sprintf("Interest by %d: %s hint %v", ask.face, describeInterest(ask.Interest), ask.hint), outcome, want)
}

func (d *duel) data() {
	ask := d.recent(d.upstream)
	var name ndn.Name
	for typ, value := range ask.Name.Components() {
		if typ != ndn.ImplicitDigest {
			name = name.Append(typ, value)
		}
	}
	switch {
	case d.oneIn(8):
		ask.face = d.face()
	case d.oneIn(7):
		name = oneOf(d, d.names...)
	case d.oneIn(8) || ask.CanBePrefix && d.oneIn(2):
		name = name.Append(ndn.Generic, []byte(oneOf(d, "a", "b")))
	}
	answer := d.version(name)
	link := ndn.Link{NoCache: d.oneIn(3), ULC: ndn.Some(d.Uint32N(50))}
	packet := link.Append(nil, answer.Append(nil))
	if d.oneIn(3) {
		link, packet = ndn.Link{}, answer.Append(nil)
	}
	d.compare(fmt.Sprintf("Data by %d: %v, fresh for %v, NoCache %v", ask.face, name, answer.Freshness, link.NoCache),
		d.node.inject(d.node.from(ask.face, packet)), d.model.onData(ask.face, answer, link))
}

func (d *duel) nack() {
	ask := d.recent(d.upstream)
	switch d.IntN(12) {
	case 0:
		ask.face = d.face()
	case 1:
		ask.Nonce = ndn.Some(d.Uint32())
	case 2:
		ask.Nonce = ndn.Some(d.recent(d.asked).Nonce.Value)
	case 3:
		ask.MustBeFresh = !ask.MustBeFresh
	case 4:
		ask.CanBePrefix = !ask.CanBePrefix
	}
	why := oneOf(d, ndn.NackCongestion, ndn.NackDuplicate, ndn.NackNoRoute)
	d.compare(fmt.Sprintf("Nack by %d: %s", ask.face, describeInterest(ask.Interest)),
		d.node.inject(d.node.from(ask.face, nack("", why, ask.Append(nil)))), d.model.onNack(ask.face, ask.Interest, why))
}

func describeInterest(i ndn.Interest) string {
	return fmt.Sprintf("%v %+v nonce %x lifetime %v hops %v", i.Name, questionOf(i).selectors, i.Nonce.Value, i.Lifetime, i.HopLimit)
}

func (d *duel) compare(packet string, outcome Outcome, want ruling) {
	d.node.t.Helper()
	d.seen[want.rule]++
	d.log = append(d.log, fmt.Sprintf("tick %d, %s: %s", d.model.now, packet, want.rule))
	got := d.clones()
	if outcome.Frame != nil {
		got = append(got, outcome.Frame)
	}
	var frames [][]byte
	for _, s := range want.sent {
		frames = append(frames, d.node.to(s.face, s.packet))
	}
	if outcome.Reason != want.reason || !d.node.sameFrames(got, frames) {
		d.node.t.Fatalf("%s\nthe node: %v %x\nthe model: %v %x", strings.Join(d.log, "\n"), outcome.Reason, got, want.reason, frames)
	}
}
