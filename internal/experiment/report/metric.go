package report

import (
	"math"

	"github.com/utilcache/utilcache/internal/experiment/result"
)

type estimates = result.Figures[result.Estimate]

// A metric is a figure that the papers plot.
type metric struct {
	name, label string
	change      string // the label of a difference in it
	scale       float64
	pick        func(estimates) result.Estimate
	paired      bool // it stands for that difference
}

var (
	gain         = metric{"gain", "Gain (%)", "Gain difference (points)", 100, func(f estimates) result.Estimate { return f.Gain }, false}
	latency      = metric{"latency", "Latency (ms)", "Latency difference (ms)", 1, func(f estimates) result.Estimate { return f.LatencyMS }, false}
	hitRatio     = metric{"hit-ratio", "Hit ratio (%)", "Hit ratio difference (points)", 100, func(f estimates) result.Estimate { return f.HitRatio }, false}
	byteHitRatio = metric{"byte-hit-ratio", "Byte hit ratio (%)", "Byte hit ratio difference (points)", 100, bytesHit, false}
)

// bytesHit is 0 for a part of a run that had no bytes to count.
func bytesHit(f estimates) result.Estimate {
	if f.ByteHitRatio == nil {
		return result.Estimate{}
	}
	return *f.ByteHitRatio
}

func (r *Report) metrics() []metric {
	if r.bytes {
		return []metric{gain, latency, hitRatio, byteHitRatio}
	}
	return []metric{gain, latency, hitRatio}
}

// difference turns m into its difference from the baseline.
func (m metric) difference() metric {
	m.name, m.label, m.paired = m.name+"-difference", m.change, true
	return m
}

func (m metric) at(f estimates) (mean, margin float64) {
	e := m.pick(f)
	return m.scale * e.Mean, m.scale * e.CI95
}

func (m metric) of(c cell) (mean, margin float64) {
	if m.paired {
		return m.at(c.Paired.Figures)
	}
	return m.at(c.Figures)
}

// span returns the range that holds every interval.
func (m metric) span(cells []cell) (low, high float64) {
	low, high = math.Inf(1), math.Inf(-1)
	for _, c := range cells {
		mean, margin := m.of(c)
		low, high = min(low, mean-margin), max(high, mean+margin)
	}
	return low, high
}
