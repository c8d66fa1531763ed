package loader

import (
	"fmt"

	"github.com/utilcache/utilcache/internal/base/ulc"
)

// Reprice has stored Data priced anew, at a pace set by the node's hits so far, the cost that they
// saved, and the samples that Estimate has had. Until it is first called, no hit sends a probe.
func (n *Node) Reprice(hits, saved uint64) error {
	w := &n.costs
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.tracker == nil {
		// An adopted store has its rounds by the earlier node's clock.
		var word uint64
		if err := n.maps[bpfMapKnobs].Lookup(bpfKnobKNOB_PRICE_CLOCK, &word); err != nil {
			return fmt.Errorf("read the clock of prices: %w", err)
		}
		w.toldClock = ulc.Clock{Ticks: uint32(word), Era: uint32(word >> 32)}
		w.tracker = ulc.NewTracker(w.toldClock, w.slots, w.aware)
		if w.hits, w.saved = hits, saved; hits > uint64(w.slots) {
			w.tracker.Adopt()
		}
	}
	// A face that goes takes its counts with it.
	w.tracker.Advance(hits-min(w.hits, hits), float64(saved-min(w.saved, saved)))
	if w.hits, w.saved = hits, saved; w.tracker.Clock == w.toldClock {
		return nil
	}
	err := n.setPriceClock(w.tracker.Clock)
	if err == nil {
		w.toldClock = w.tracker.Clock
	}
	return err
}

func (n *Node) setPriceClock(c ulc.Clock) error {
	return n.setKnob(bpfKnobKNOB_PRICE_CLOCK, uint64(c.Era)<<32|uint64(c.Ticks))
}

func (w *costWriter) noteProbe(s Sample) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.tracker != nil {
		w.tracker.Probe(s.Content, float64(s.ULC))
	}
}

// learn folds a sample into w̄, unless the tracker finds that w̄ out of date.
func (w *costWriter) learn(s Sample, alpha float64) {
	if w.tracker != nil {
		mean, known := w.table.get(s.Content)
		replaces, moved := w.tracker.Sample(s.Content, float64(s.ULC), float64(mean)/costScale, known)
		if moved {
			w.table.forgetAll()
		}
		if replaces {
			alpha = 1
		}
	}
	w.table.fold(s.Content, uint64(s.ULC)*costScale, alpha)
}
