package ulc

// Round is the ticks of a Clock in which each stored Data falls due once.
const Round = 1 << 16

// A Clock is what a store needs to know of its Tracker. It is the twin of bpf/store/probes.h.
type Clock struct {
	Ticks uint32
	Era   uint32 // counts the times that costs have moved
}

// RoundOf returns a content's round. A hit in another round than its Data came in sends a probe.
// Each content has its own phase, which spreads the probes evenly.
func (c Clock) RoundOf(hash uint64) uint8 {
	return uint8((c.Ticks+uint32(uint16(hash>>16)))/Round) % 128
}

const (
	// A round takes so many requests a slot, or longer if its probes would cost over a share of what hits save.
	roundRequests, probeShare = 400, 0.008
	// hurriedRequests is the length of the round that follows a move.
	hurriedRequests = 32
	// fewestSlots keeps a small store from probing more often than costs change.
	fewestSlots = 512
	// scoutRest is the pause after each probe while all costs are equal.
	scoutRest = Round / 8
	// longestStep keeps a late Advance from making all Data due at once.
	longestStep = Round / 8
	// A ULC and a price that differ by more than this factor are a surprise.
	surprise = 2
)

// A Tracker decides how fast a store prices its Data anew, and tells when costs have moved.
// It counts requests and not time, so the agent and the simulator share it.
//
// In each round, one hit on each stored Data also goes upstream as a probe. While all costs are
// equal, the clock rests after each probe, so only a few go out to see whether they still are.
//
// Costs have moved when unusually many ULCs are a surprise: for a miss against its w̄, and for a
// probe against the stored cost. The node then forgets every w̄, and hurries through one round.
// A policy that is blind to cost gets that round too, to keep its count of the cost saved true.
type Tracker struct {
	Clock
	slots float64
	aware bool

	samples uint64  // since the last Advance
	part    float64 // of a tick
	// Each is the ticks that are left of a state, and the first that has any holds.
	hurried, resting, unequal float64
	lastCost                  float64
	credit                    float64 // that probes may yet cost

	probes         [256]probe // under way, by hash; one that is overwritten passes for a miss
	missed, probed detector
}

type probe struct {
	content uint64
	price   float64
	sent    bool
}

// NewTracker goes on from a clock. If the policy is not aware of cost, only a move sends probes.
func NewTracker(from Clock, slots int, aware bool) *Tracker {
	return &Tracker{
		Clock: from, slots: float64(max(slots, fewestSlots)), aware: aware, resting: scoutRest, lastCost: -1,
		missed: detector{block: 512, margin: 16}, probed: detector{block: 64, margin: 8},
	}
}

// Adopt says that the store was priced before the Tracker began, as by a node with other faces.
// What is usual is then unknown, so surprises in the first samples count as a move.
func (t *Tracker) Adopt() { t.missed.wary, t.probed.wary = true, true }

// Hurried reports whether the round that follows a move is under way.
func (t *Tracker) Hurried() bool { return t.hurried > 0 }

// Probe notes that a hit on Data of some price has asked upstream for it again.
func (t *Tracker) Probe(content uint64, price float64) {
	t.probes[content%uint64(len(t.probes))] = probe{content, price, true}
	if t.compare(price); t.unequal <= 0 {
		t.resting = scoutRest
	}
}

// Sample takes the ULC of a Data, and its content's w̄ if that is known. It says whether the ULC should
// replace that w̄, and whether costs have moved, so that no w̄ should be kept.
func (t *Tracker) Sample(content uint64, ulc, mean float64, known bool) (replaces, moved bool) {
	t.samples++
	t.compare(ulc)
	if p := &t.probes[content%uint64(len(t.probes))]; p.sent && p.content == content {
		// That w̄ is a round old, so it is worth averaging with only where samples are noisy.
		p.sent, replaces = false, t.missed.mean < t.missed.margin
		t.credit -= ulc
		moved = t.hurried <= 0 && t.probed.add(p.price, ulc) // a hurried round expects surprises
	} else if known {
		moved = t.missed.add(mean, ulc)
	}
	if moved {
		t.Era++
		t.hurried = Round
		t.missed.restart()
		t.probed.restart()
		t.missed.deviation = max(t.missed.deviation, t.missed.mean/4) // a young w̄ is surprised more often
	}
	return replaces, moved
}

func (t *Tracker) compare(cost float64) {
	if cost != t.lastCost && t.lastCost >= 0 {
		t.unequal = Round + scoutRest
	}
	t.lastCost = cost
}

// Advance moves the clock on for the hits, the cost that they saved, and the samples since it was last called.
func (t *Tracker) Advance(hits uint64, saved float64) {
	requests := float64(hits + t.samples)
	t.samples = 0
	ticks := func(perSlot float64) float64 { return min(requests/perSlot*Round/t.slots, longestStep) }
	step := ticks(roundRequests)
	// Credit and debt fade within a few rounds, since they may be of costs that are gone.
	t.credit += probeShare*saved - t.credit*step/Round
	switch {
	case t.hurried > 0:
		step = ticks(hurriedRequests)
		t.hurried, t.credit = t.hurried-step, 0
	case !t.aware || t.credit < 0:
		return
	case t.resting > 0:
		t.resting -= step
		return
	default:
		t.unequal -= step
	}
	t.part += step
	whole := uint32(t.part)
	t.Ticks, t.part = t.Ticks+whole, t.part-float64(whole)
}

// A detector counts the surprises in each block of samples. Caches upstream cause some all the time,
// so it allows for their mean and deviation, as TCP's retransmission timer does for the RTT's.
type detector struct {
	block           int
	margin          float64
	seen, surprises int
	mean, deviation float64
	taught, wary    bool
}

func (d *detector) restart() { d.seen, d.surprises, d.wary = 0, 0, false }

// add reports whether a ULC ends a block with too many surprises.
func (d *detector) add(price, ulc float64) bool {
	if max(price, ulc) > surprise*min(price, ulc) {
		d.surprises++
	}
	if d.seen++; d.seen < d.block {
		return false
	}
	count, wary := float64(d.surprises), d.wary
	if d.restart(); wary && count > d.margin {
		return true
	}
	if !d.taught {
		d.mean, d.deviation, d.taught = count, count/2, true
	}
	// A move counts only up to the limit, or it would hide the next.
	limit := d.mean + 4*d.deviation + d.margin
	gap := min(count, limit) - d.mean
	d.mean += gap / 16
	d.deviation += (max(gap, -gap) - d.deviation) / 16
	return count > limit
}
