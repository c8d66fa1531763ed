package ewma

import (
	"github.com/utilcache/utilcache/internal/base/ulc"
	"github.com/utilcache/utilcache/internal/node/datapath"
)

// Reprice has stored Data priced anew, at a pace set by the node's hits so far, the cost that they
// saved, and the samples that Estimate has had. Until it is first called, no hit sends a probe.
func (e *Estimator) Reprice(hits, saved uint64) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.tracker == nil {
		// An adopted store has its rounds by the earlier node's clock.
		word, err := e.maps.Get(datapath.SETTING_PROBE_CLOCK)
		if err != nil {
			return err
		}
		e.toldClock = ulc.Clock{Ticks: uint32(word), Era: uint32(word >> 32)}
		e.tracker = ulc.NewTracker(e.toldClock, e.slots, e.aware)
		if e.hits, e.saved = hits, saved; hits > uint64(e.slots) {
			e.tracker.Adopt()
		}
	}
	// A face that goes takes its counts with it.
	e.tracker.Advance(hits-min(e.hits, hits), float64(saved-min(e.saved, saved)))
	if e.hits, e.saved = hits, saved; e.tracker.Clock == e.toldClock {
		return nil
	}
	err := e.maps.Set(datapath.SETTING_PROBE_CLOCK, uint64(e.tracker.Era)<<32|uint64(e.tracker.Ticks))
	if err == nil {
		e.toldClock = e.tracker.Clock
	}
	return err
}

// Hurried reports whether costs have just moved.
func (e *Estimator) Hurried() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.tracker != nil && e.tracker.Hurried()
}

func (e *Estimator) expectProbe(s Sample) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.tracker != nil {
		e.tracker.Probe(s.Content, float64(s.ULC))
	}
}

// learn folds a sample into w̄, unless the tracker finds that w̄ out of date.
func (e *Estimator) learn(s Sample, alpha float64) {
	if e.tracker != nil {
		mean, known := e.table.get(s.Content)
		replaces, moved := e.tracker.Sample(s.Content, float64(s.ULC), float64(mean)/costScale, known)
		if moved {
			e.table.forgetAll()
		}
		if replaces {
			alpha = 1
		}
	}
	e.table.fold(s.Content, uint64(s.ULC)*costScale, alpha)
}
