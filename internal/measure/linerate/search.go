package linerate

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/utilcache/utilcache/internal/measure/traffic"
	"github.com/utilcache/utilcache/pktgen"
)

const (
	// lifetime is how long a trial waits for its last replies.
	lifetime = time.Second
	// A trial of fewer requests than this proves nothing.
	fewestRequests = 100
	// strayShare of a trial's requests may miss beyond those that should, as a front cache's probes do.
	strayShare = 0.01
)

var errNonePassed = errors.New("no trial passed")

type verdict string

const (
	clean   verdict = "no loss"
	lossy   verdict = "loss"
	tooFast verdict = "beyond the generator"
	cold    verdict = "too few hits"
)

// Trial is one rate, offered for a time. Its Loss is the share of Interests that got no Data of their own.
type Trial struct {
	Load     float64 `json:"load"` // the share of the throughput found; 0 in the search for it
	Verdict  verdict `json:"verdict"`
	HitRatio float64 `json:"measured_hit_ratio"`
	traffic.Report
}

// search starts at the line's rate and bisects. It returns the highest clean
// rate, and what became of the lowest that was not.
func search(line, floor, resolution float64, trial func(rate float64) (verdict, error)) (low float64, limit verdict, err error) {
	if line < floor {
		return 0, "", fmt.Errorf("a trial at the line's rate would hold under %d requests; make it longer", fewestRequests)
	}
	limit = clean
	for high, rate := line, line; high-low > resolution*high; rate = (low + high) / 2 {
		if rate < floor {
			return 0, limit, fmt.Errorf("%w, down to %.0f requests a second: %s", errNonePassed, high, limit)
		}
		switch v, err := trial(rate); {
		case err != nil:
			return 0, "", err
		case v == clean:
			low = rate
		default:
			high, limit = rate, v
		}
	}
	return low, limit, nil
}

// unevenRate is what the last trial with no loss really sent, or 0. A generator that is kept
// off its CPU may meet no rate at all, which is no fault of the node's.
func unevenRate(trials []Trial) (rate float64) {
	for _, t := range trials {
		if t.Verdict == tooFast && t.Sent >= fewestRequests {
			rate = t.RateSent
		}
	}
	return rate
}

// offer runs a trial, and adds it to p. It repeats one with too few hits: a policy may take
// many requests to prefer these contents to those of an earlier point.
func (o Options) offer(ctx context.Context, p *Point, m mix, rate, load float64) (t Trial, err error) {
	const tries = 4
	for range tries {
		if t, err = o.trial(ctx, m, rate); err != nil {
			return t, err
		}
		t.Load = load
		if p.Trials = append(p.Trials, t); t.Verdict != cold {
			return t, nil
		}
	}
	return t, fmt.Errorf("only %.1f%% of the replies are hits, so the cache loses contents; lower --contents, or raise its capacity", 100*t.HitRatio)
}

func (o Options) trial(ctx context.Context, m mix, rate float64) (Trial, error) {
	if err := o.settle(ctx); err != nil {
		return Trial{}, err
	}
	count := max(uint64(rate*o.Trial.Seconds()), 1)
	stats, err := o.consume(ctx, o.Ports.All, m, pktgen.ConsumerConfig{Rate: rate, Count: count, Duration: o.Trial})
	if err != nil {
		return Trial{}, err
	}
	t := Trial{Verdict: judge(stats, count), Report: traffic.NewReport(stats, rate)}
	t.Loss = float64(stats.Sent-min(stats.Data, stats.Sent)) / float64(max(stats.Sent, 1))
	t.HitRatio = float64(stats.Data-stats.Upstream) / float64(max(stats.Data, 1))
	if float64(stats.Upstream) > (1-m.hitRatio+strayShare)*float64(stats.Sent)+float64(len(o.Ports.All)) {
		t.Verdict = cold
	}
	o.Logger.Info("trial", "rate", math.Round(rate), "sent", stats.Sent, "replies", stats.Data, "verdict", t.Verdict)
	if t.Loss > 0 {
		return t, o.drain(ctx, m)
	}
	return t, nil
}

// judge counts Data, not requests satisfied: a later reply for the same name
// satisfies a request whose own was lost.
func judge(stats pktgen.ConsumerStats, count uint64) verdict {
	switch {
	case stats.Data < stats.Sent:
		return lossy
	case float64(stats.Sent) < traffic.OfferedShare*float64(count):
		return tooFast
	}
	return clean
}

// settle waits out an earlier trial's replies, which would hide loss in the next.
func (o Options) settle(ctx context.Context) error {
	const quiet = 50 * time.Millisecond
	var msgs [pktgen.BatchSize]pktgen.Message
	for start, heard := time.Now(), time.Now(); time.Since(heard) < quiet && ctx.Err() == nil; {
		if time.Since(start) > 10*lifetime {
			return errors.New("the face carries other NDN traffic, and never falls quiet")
		}
		for _, port := range o.Ports.All {
			if n, err := port.Receive(msgs[:], time.Millisecond); err != nil {
				return err
			} else if n > 0 {
				heard = time.Now()
			}
		}
	}
	return ctx.Err()
}
