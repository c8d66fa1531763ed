package agent

import (
	"context"
	"errors"
	"time"

	"github.com/utilcache/utilcache/internal/node/ewma"
	"github.com/utilcache/utilcache/loader"
)

const (
	// While samples come they are polled for: a wake-up for each would cost more than its packet.
	samplePeriod = 20 * time.Millisecond
	// floodPeriod takes over while a poll finds more than a batch, so that a small ring does not fill.
	floodPeriod = samplePeriod / 4
	sampleBatch = 2048
	// longestRest is how late an idle agent may be in forgetting a content.
	longestRest = time.Second
	// Hits are counted once a hitPeriod, or with many faces less often: a wait is hitShare times a count.
	hitPeriod, hitShare = 200 * time.Millisecond, 50
)

// estimate folds the datapath's samples into w̄ until ctx ends.
func (a *Agent) estimate(ctx context.Context) {
	a.mu.RLock()
	config, stores := a.config.estimator(), a.config.tables().Entries() > 0
	a.mu.RUnlock()
	rest := min(max(config.MaxAge/32, samplePeriod), longestRest)
	samples := make([]ewma.Sample, sampleBatch)
	trouble := complaint{log: a.log, what: "cannot update cost estimates"}
	var soonest, due time.Time // of the next count of hits
	took := longestRest        // by the last
	timer := time.NewTimer(samplePeriod)
	for found := 0; ctx.Err() == nil; {
		var errReprice error
		// A hurried round takes eight counts or more, so a busy node would spend most of it waiting for them.
		if now := time.Now(); stores && now.After(soonest) && (now.After(due) || a.node.Hurried()) {
			errReprice = a.reprice()
			wait := hitShare * min(took, time.Since(now)) // one slow count may only have been preempted
			soonest, due, took = now.Add(min(wait, longestRest)), now.Add(hitPeriod), time.Since(now)
		}
		n, err := a.node.ReadSamples(samples)
		taken := samples[:n]
		if !stores { // no decision would ever read w̄
			taken = nil
		}
		err = errors.Join(errReprice, err, a.node.Estimate(taken, config.Alpha, config.MaxAge))
		found += n
		if found == 0 && err == nil {
			if err = a.node.AwaitSamples(ctx, rest); err == nil {
				trouble.report(nil)
				continue
			}
		}
		if trouble.report(err); n == len(samples) {
			continue
		}
		period := samplePeriod
		if found >= len(samples) {
			period = floodPeriod
		}
		found = 0
		timer.Reset(period - time.Since(epoch)%period)
		select {
		case <-ctx.Done():
		case <-timer.C:
		}
	}
}

// reprice tells the node of its hits, which pace its probes.
func (a *Agent) reprice() error {
	counters, err := a.node.Counters(len(a.description.Load().Faces))
	if err == nil {
		var hits, saved uint64
		for _, face := range append(counters.Faces, counters.Removed) {
			hits, saved = hits+face.Total(loader.ReasonHit), saved+face.CostSaved
		}
		err = a.node.Reprice(hits, saved)
	}
	return err
}
